#include "server/http/wire.h"

#include <boost/beast/http/basic_parser.hpp>
#include <boost/beast/http/status.hpp>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"

namespace promised::server::http {
namespace {

namespace beast = boost::beast;

template <typename... Pieces>
Response Unreadable(int status, const Pieces&... pieces) {
  return ErrorResponse(absl::InvalidArgumentError(absl::StrCat(pieces...)), status);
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

 private:
  using Text = beast::string_view;
  using Error = beast::error_code;

  void on_request_impl(beast::http::verb, Text method, Text target, int version, Error&) override {
    request.method = method;
    request.path = target.substr(0, target.find('?'));
    if (request.path.size() < target.size()) request.query = target.substr(request.path.size() + 1);
    modern = version >= 11;
  }

  // A header that comes twice becomes a list, which no check takes for one value.
  void on_field_impl(beast::http::field, Text name, Text value, Error&) override {
    if (is_header_done()) return;  // A trailer.
    const auto [at, added] = request.headers.try_emplace(absl::AsciiStrToLower(std::string(name)));
    at->second.append(added ? "" : ", ").append(value.data(), value.size());
  }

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
  const auto& headers = request().headers;
  // A proxy in front might find the end of such a body elsewhere than we do.
  if (const auto coding = headers.find("transfer-encoding");
      coding != headers.end() && !(modern() && absl::EqualsIgnoreCase(coding->second, "chunked"))) {
    return Unreadable(400, "the only Transfer-Encoding that can be read is chunked");
  }
  if (modern() && !headers.contains("host")) return Unreadable(400, "the request has no Host");
  return std::nullopt;
}

std::optional<Response> RequestParser::TakeBody(std::string& bytes, std::size_t limit) {
  if (const std::string coding(request().Header("content-encoding"));
      !coding.empty() && !absl::EqualsIgnoreCase(coding, "identity")) {
    return Unreadable(415, "the body has a Content-Encoding; send it uncompressed");
  }
  if (parser_->content_length().value_or(0) <= limit) {
    std::optional<Response> refusal = parser_->Take(bytes);
    if (request().body.size() <= limit) return refusal;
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
  return absl::StrCat("HTTP/1.1 ", response.status, " ",
                      std::string(obsolete_reason(beast::http::int_to_status(response.status))),
                      "\r\nContent-Type: ", response.type, "\r\n", framing, response.headers,
                      keep_alive ? "" : "Connection: close\r\n",
                      "Cache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\n\r\n");
}

}  // namespace promised::server::http
