#include "server/http/exchange.h"

#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "proto/json/writer.h"

namespace promised::server::http {
namespace {

int StatusFor(absl::StatusCode code) {
  switch (code) {
    case absl::StatusCode::kInvalidArgument:
    case absl::StatusCode::kFailedPrecondition:
      return 400;
    case absl::StatusCode::kUnauthenticated:
      return 401;
    case absl::StatusCode::kPermissionDenied:
      return 403;
    case absl::StatusCode::kNotFound:
      return 404;
    case absl::StatusCode::kOutOfRange:
      return 410;
    case absl::StatusCode::kResourceExhausted:
      return 429;
    case absl::StatusCode::kCancelled:
    case absl::StatusCode::kUnavailable:
      return 503;
    default:
      return 500;
  }
}

}  // namespace

std::string_view Request::Header(std::string_view name) const {
  const auto found = headers.find(name);
  return found == headers.end() ? std::string_view() : found->second;
}

absl::Status NoRoomForResponse() {
  return absl::UnavailableError("the server has no room for more large HTTP responses; try again");
}

std::string AllowHeader(std::string_view methods) {
  return absl::StrCat(
      "Allow: ", absl::StrContains(std::string(methods), "GET") ? "GET, HEAD, " : "",
      absl::StrContains(std::string(methods), "POST") ? "POST, " : "", "OPTIONS\r\n");
}

std::string ErrorEvent(const absl::Status& error) {
  return "event: error\ndata: " + api::ErrorJson(error) + "\n\n";
}

Response JsonResponse(std::string json, int status) { return {status, std::move(json) + "\n"}; }

Response ErrorResponse(const absl::Status& error, int status) {
  Response response =
      JsonResponse(api::ErrorJson(error), status != 0 ? status : StatusFor(error.code()));
  if (response.status == 401) response.headers = "WWW-Authenticate: Bearer\r\n";
  if (response.status == 429 || response.status == 503) response.headers = "Retry-After: 1\r\n";
  return response;
}

}  // namespace promised::server::http
