#include "server/http/envelope.h"

#include <string>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "proto/json/writer.h"
#include "proto/text/text.h"

namespace promised::server::http {
namespace {

// A request's head is in no declared charset, and what is not UTF-8 is by custom Latin-1.
std::string HeadTextJson(std::string_view bytes) {
  if (api::IsUtf8(bytes)) return api::StringJson(bytes);
  std::string text;
  for (const unsigned char byte : bytes) {
    if (byte >= 0x80) text += static_cast<char>(0xc0 | byte >> 6);
    text += static_cast<char>(byte >= 0x80 ? 0x80 | (byte & 0x3f) : byte);
  }
  return api::StringJson(text);
}

std::string EndOfEnvelope(const std::string& body) {
  return absl::StrCat(R"(,"body":)",
                      api::IsUtf8(body)
                          ? api::StringJson(body)
                          : absl::StrCat(R"({"$base64":")", absl::Base64Escape(body), R"("})"),
                      "}");
}

}  // namespace

v1::Value EnvelopeOf(const Request& request) {
  std::string headers;
  for (const auto& [name, text] : request.headers) {
    if (name == "cookie" || name == "authorization" || name == "proxy-authorization") continue;
    absl::StrAppend(&headers, headers.empty() ? "" : ",", HeadTextJson(name), ":",
                    HeadTextJson(text));
  }
  v1::Value value;
  value.set_json(absl::StrCat(R"({"headers":{)", headers, R"(},"query":)",
                              HeadTextJson(request.query), EndOfEnvelope(request.body)));
  return value;
}

bool EnvelopeHasBody(const v1::Value& value, const Request& request) {
  return value.json().starts_with(R"({"headers":{)") &&
         value.json().ends_with(EndOfEnvelope(request.body));
}

}  // namespace promised::server::http
