#include "client/cpp/rpc/contact.h"

#include <optional>
#include <string>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"

namespace promised::remote {
namespace {

// gRPC does not say whether a connection that it lost to a GOAWAY had let any stream in.
constexpr int kMostTurnedAway = 256;

// These are all that waits, watches and workers call.
bool IsInEveryRelease(std::string_view method) {
  return method == "Session" || method == "Watch" || method == "ReadValue" || method == "List" ||
         method == "ListInputs";
}

// gRPC shows what an answer was like only in the text of the status that it makes up for it.
std::optional<std::string> HttpStatusOf(const absl::Status& status) {
  const absl::string_view mark = "http2 header with status: ";
  const std::size_t at = status.message().find(mark);
  if (at == absl::string_view::npos) return std::nullopt;
  return std::string(status.message().substr(at + mark.size(), 3));
}

// The code that gRPC's specification gives an HTTP status. A newer gRPC says UNAVAILABLE instead
// if it sees the stream's end first.
absl::StatusCode CodeOf(const std::string& http) {
  if (http == "400") return absl::StatusCode::kInternal;
  if (http == "401") return absl::StatusCode::kUnauthenticated;
  if (http == "403") return absl::StatusCode::kPermissionDenied;
  if (http == "404") return absl::StatusCode::kUnimplemented;
  const bool is_down = http == "429" || http == "502" || http == "503" || http == "504";
  return is_down ? absl::StatusCode::kUnavailable : absl::StatusCode::kUnknown;
}

// Whether gRPC gives this as the cause. A newer one puts each cause in brackets.
bool HasCause(const absl::Status& status, absl::string_view cause) {
  return status.message() == cause || absl::StrContains(status.message(), absl::StrCat("(", cause));
}

// The last of these is the reset that follows a proxy's early answer, which gRPC may see first.
bool IsCutShort(const absl::Status& status) {
  return status.message() == "No status received" || status.message() == "Stream removed" ||
         HasCause(status, "Data frame with END_STREAM flag received") ||
         HasCause(status, "Received RST_STREAM with error code 0");
}

}  // namespace

void Contact::OnMessage() {
  heard_ = true;
  turned_away_ = 0;
  last_http_answer_.reset();
}

std::optional<absl::Status> Contact::ForeignAnswer(std::string_view method,
                                                   const absl::Status& status) {
  if (const std::optional<std::string> http = HttpStatusOf(status)) {
    last_http_answer_ =
        absl::Status(CodeOf(*http), absl::StrCat("the answer was HTTP ", *http, ", and not gRPC"));
    return last_http_answer_;
  }
  // This is Envoy's form of a 404.
  if (absl::IsUnimplemented(status) && IsInEveryRelease(method)) {
    return absl::UnimplementedError("the answer was UNIMPLEMENTED, so no server is there");
  }
  if (!IsCutShort(status)) return std::nullopt;
  return last_http_answer_.value_or(absl::UnknownError("the answer was cut short, or not gRPC"));
}

void Contact::Interpret(std::string_view method, StreamEnd& end) {
  end.answered_early = IsCutShort(end.status) && HasCause(end.status, "Pending writes failed");
  if (HttpStatusOf(end.status) == "413") {
    end.too_large = true;
    end.status = absl::InvalidArgumentError(
        "a proxy in front of the server refused the request as too large (HTTP 413); in nginx, "
        "raise client_max_body_size");
  } else if (const std::optional<absl::Status> answer = ForeignAnswer(method, end.status)) {
    end.status = heard_ ? absl::UnavailableError(answer->message()) : *answer;
    reached_ = reached_ || absl::IsUnavailable(end.status);
  } else {
    reached_ = reached_ || end.connected;
    if (absl::IsUnavailable(end.status) && HasCause(end.status, "GOAWAY received") &&
        turned_away_ < kMostTurnedAway) {
      end.turned_away = true;
      ++turned_away_;
    }
  }
}

}  // namespace promised::remote
