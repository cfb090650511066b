#include "server/http/wire.h"

#include <boost/beast/http/basic_parser.hpp>
#include <boost/beast/http/status.hpp>
#include <chrono>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/time/time.h"
#include "server/runtime/inflate.h"

namespace promised::server::http {
namespace {

namespace beast = boost::beast;

template <typename... Pieces>
Response Unreadable(int status, const Pieces&... pieces) {
  return ErrorResponse(absl::InvalidArgumentError(absl::StrCat(pieces...)), status);
}

std::optional<Response> DecompressBody(Request& request, std::size_t limit) {
  request.headers.erase("content-encoding");
  if (request.body.empty()) return std::nullopt;
  absl::StatusOr<std::string> body = Inflate(request.body, limit);
  if (!body.ok()) {
    return Unreadable(absl::IsResourceExhausted(body.status()) ? 413 : 415,
                      "the body cannot be read: ", body.status().message());
  }
  request.body = *std::move(body);
  return std::nullopt;
}

}  // namespace

class RequestParser::Parser final : public beast::http::basic_parser<true> {
 public:
  Parser() {
    header_limit(kMaxHeadBytes);
    body_limit(UINT64_MAX);
  }

  // Stops at the end of the head, and of the request.
  std::optional<Response> Take(std::string& bytes) {
    const bool in_head = !is_header_done();
    beast::error_code error;
    std::size_t taken = 0;
    while (taken < bytes.size() && !error && (in_head ? !is_header_done() : !is_done())) {
      taken += put(boost::asio::const_buffer(bytes.data() + taken, bytes.size() - taken), error);
    }
    bytes.erase(0, taken);
    if (in_head) head_bytes_ += taken;
    const bool starved = error == beast::http::error::need_more;
    if (error == beast::http::error::header_limit || head_bytes_ > kMaxHeadBytes ||
        (starved && bytes.size() >= kMaxHeadBytes)) {
      return Unreadable(431, "the URL and headers are longer than the limit of ", kMaxHeadBytes,
                        " bytes");
    }
    if (error && !starved) return Unreadable(400, "the request is not HTTP/1.1: ", error.message());
    return std::nullopt;
  }

  Request request;
  bool modern = false;
  std::string authority;  // Of a target in absolute form.

 private:
  using Text = beast::string_view;
  using Error = beast::error_code;

  void on_request_impl(beast::http::verb, Text method, Text target, int version, Error&) override {
    request.method = method;
    for (const std::string scheme : {"http://", "https://"}) {
      if (!absl::StartsWithIgnoreCase(std::string(target.substr(0, scheme.size())), scheme))
        continue;
      target.remove_prefix(scheme.size());
      authority = target.substr(0, target.find_first_of("/?"));
      target.remove_prefix(authority.size());
    }
    request.path = target.substr(0, target.find('?'));
    if (request.path.size() < target.size()) request.query = target.substr(request.path.size() + 1);
    if (request.path.empty()) request.path = "/";
    modern = version >= 11;
  }

  // A header that comes twice becomes a list, which no check takes for one value.
  void on_field_impl(beast::http::field, Text name, Text value, Error&) override {
    if (is_header_done()) return;  // A trailer.
    const auto [at, added] = request.headers.try_emplace(absl::AsciiStrToLower(std::string(name)));
    at->second.append(added ? "" : ", ").append(value.data(), value.size());
  }

#if BOOST_VERSION >= 109000
  void on_trailer_field_impl(beast::http::field, Text, Text, Error&) override {}
#endif

  std::size_t on_body_impl(Text part, Error&) override {
    request.body.append(part.data(), part.size());
    return part.size();
  }
  std::size_t on_chunk_body_impl(std::uint64_t, Text part, Error& error) override {
    return on_body_impl(part, error);
  }

  void on_response_impl(int, Text, int, Error&) override {}
  void on_header_impl(Error&) override {}
  void on_body_init_impl(const boost::optional<std::uint64_t>&, Error&) override {}
  void on_chunk_header_impl(std::uint64_t, Text, Error&) override {}
  void on_finish_impl(Error&) override {}

  std::size_t head_bytes_ = 0;
};

RequestParser::RequestParser() : parser_(std::make_unique<Parser>()) {}
RequestParser::~RequestParser() = default;

std::optional<Response> RequestParser::TakeHead(std::string& bytes) {
  if (std::optional<Response> refusal = parser_->Take(bytes); refusal || !has_head())
    return refusal;
  auto& headers = request().headers;
  // A proxy in front might find the end of such a body elsewhere than we do.
  if (const auto coding = headers.find("transfer-encoding");
      coding != headers.end() && !(modern() && absl::EqualsIgnoreCase(coding->second, "chunked"))) {
    return Unreadable(400, "the only Transfer-Encoding that can be read is chunked");
  }
  if (modern() && !headers.contains("host")) return Unreadable(400, "the request has no Host");
  if (request().Header("host").find_first_of(", ") != std::string_view::npos) {
    return Unreadable(400, "the request has more than one Host");
  }
  if (!parser_->authority.empty()) headers["host"] = parser_->authority;
  return std::nullopt;
}

std::optional<Response> RequestParser::TakeBody(std::string& bytes, std::size_t limit) {
  const std::string coding =
      absl::AsciiStrToLower(std::string(request().Header("content-encoding")));
  const bool compressed = coding == "gzip" || coding == "x-gzip" || coding == "deflate";
  if (!compressed && !coding.empty() && coding != "identity") {
    return Unreadable(415, "the only Content-Encodings that can be read are gzip and deflate");
  }
  if (parser_->content_length().value_or(0) <= limit) {
    std::optional<Response> refusal = parser_->Take(bytes);
    if (request().body.size() <= limit) {
      return !refusal && compressed && whole() ? DecompressBody(request(), limit) : refusal;
    }
  }
  return Unreadable(413, "the body is longer than the limit of ", limit, " bytes");
}

bool RequestParser::begun() const { return parser_->got_some(); }
bool RequestParser::has_head() const { return parser_->is_header_done(); }
bool RequestParser::whole() const { return parser_->is_done(); }
bool RequestParser::modern() const { return parser_->modern; }
bool RequestParser::reusable() const { return whole() && modern() && parser_->keep_alive(); }
Request& RequestParser::request() { return parser_->request; }

std::string HeadOf(const Response& response, const std::string& framing, bool keep_alive) {
  return absl::StrCat(
      "HTTP/1.1 ", response.status, " ",
      std::string(obsolete_reason(beast::http::int_to_status(response.status))),
      absl::FormatTime("\r\nDate: %a, %d %b %Y %H:%M:%S GMT\r\n",
                       absl::FromChrono(std::chrono::system_clock::now()), absl::UTCTimeZone()),
      response.status == 204 ? "" : absl::StrCat("Content-Type: ", response.type, "\r\n", framing),
      response.headers, keep_alive ? "" : "Connection: close\r\n",
      "Cache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\n\r\n");
}

}  // namespace promised::server::http
