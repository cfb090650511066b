// What strangers send to callback URLs that have options, and the files of `work --post`.

#include <algorithm>

#include "absl/strings/match.h"
#include "client/promisectl/post/post_settings.h"
#include "proto/json/reader.h"
#include "proto/rules/callback_options.h"
#include "proto/text/text.h"
#include "server/access/callback_ticket.h"
#include "server/http/body_fields.h"
#include "server/http/envelope.h"
#include "tests/fuzz/targets.h"

namespace promised::test {
namespace {

std::string TakeFirstLine(std::string& bytes) {
  const std::size_t end = std::min(bytes.find('\n'), bytes.size());
  std::string line = bytes.substr(0, end);
  bytes.erase(0, end + 1);
  return line;
}

void CheckCondition(const std::string& text, const server::http::BodyFields& fields) {
  const absl::StatusOr<v1::FieldCondition> condition = api::ParseFieldCondition(text);
  if (!condition.ok()) return;
  v1::CallbackOptions options;
  *options.add_when() = *condition;
  if (!api::CheckCallbackOptions(options).ok()) return;
  Invariant(!fields.Meet(options.when()) || fields.Find(condition->field()),
            "a condition holds only for a field that is there");
  const engine::Record record{.id = engine::Id("a")};
  const auto ticket = server::CallbackTicket::Decode(
      server::CallbackTicket::For({1}, "n", record, options).Encode());
  Invariant(ticket && ticket->IsFor({1}, record) &&
                ticket->options().SerializeAsString() == options.SerializeAsString(),
            "a ticket keeps its options");
}

}  // namespace

// The first line is a condition, the second a content type, and the rest a body.
void FuzzCallbackBody(const std::string& bytes) {
  server::http::Request request{.body = bytes};
  request.query = TakeFirstLine(request.body);
  const std::string& type = request.headers["content-type"] = TakeFirstLine(request.body);
  CheckCondition(request.query, {request.body, type});

  const v1::Value envelope = server::http::EnvelopeOf(request);
  const server::http::BodyFields kept(envelope.json(), "");
  Invariant(api::CheckJson(envelope.json()).ok(), "an envelope is JSON");
  Invariant(api::IsUtf8(request.body) ? kept.Find("body") == request.body
                                      : kept.Find("body.$base64").has_value(),
            "an envelope has the exact body");
  Invariant(server::http::EnvelopeHasBody(envelope, request), "a repeat is recognised");
  request.body.erase(0, 1);
  Invariant(request.body.empty() || !server::http::EnvelopeHasBody(envelope, request),
            "another body is no repeat");
}

void FuzzPostFiles(const std::string& bytes) {
  api::TextInput secrets({"the file", bytes});
  for (const std::string& key : cli::ReadWebhookKeys(secrets).value_or(cli::WebhookKeys())) {
    Invariant(key.size() >= 24, "no key is short");
  }
  api::TextInput headers({"the file", bytes});
  for (const std::string& line :
       cli::ReadPostHeaders(headers).value_or(std::vector<std::string>())) {
    Invariant(std::ranges::all_of(line, [](char c) { return c >= ' ' && c <= '~'; }) &&
                  absl::StrContains(line, ": "),
              "a header is one line");
  }
}

}  // namespace promised::test
