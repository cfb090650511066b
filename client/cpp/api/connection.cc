#include "client/cpp/api/connection.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/numbers.h"
#include "absl/strings/str_cat.h"
#include "client/cpp/api/access.h"
#include "client/cpp/api/coding.h"
#include "client/cpp/api/fetch.h"
#include "core/checks/status_macros.h"
#include "proto/rules/duration.h"
#include "proto/text/text.h"

namespace promised::remote {
namespace {

// Left to itself, gRPC would take a missing port for 443, and a URL for a host that is down.
absl::Status CheckAddress(const std::string& address) {
  if (address.starts_with("unix:") && address != "unix:") return absl::OkStatus();
  const auto in_host = [](char c) {
    return absl::ascii_isalnum(c) || std::string_view(".-_[]:%").find(c) != std::string_view::npos;
  };
  const std::size_t colon = address.rfind(':');
  std::uint32_t port = 0;
  if (colon != std::string::npos && colon > 0 && std::ranges::all_of(address, in_host) &&
      absl::SimpleAtoi(address.substr(colon + 1), &port) && port > 0 && port <= UINT16_MAX) {
    return absl::OkStatus();
  }
  return absl::InvalidArgumentError(absl::StrCat(
      api::Quote(address),
      " is not a server's address: write HOST:PORT, as in 127.0.0.1:7411, or unix:PATH"));
}

absl::Status CheckOptions(const ClientOptions& options, const Credentials& credentials) {
  if (options.servers.empty()) return absl::InvalidArgumentError("the list of servers is empty");
  for (const std::string& address : options.servers) {
    PROMISED_RETURN_IF_ERROR(CheckAddress(address));
  }
  PROMISED_RETURN_IF_ERROR(credentials.status());
  return api::ValidateNamespace(options.namespace_name);
}

absl::Status StillPendingError(const std::string& id, bool exists, absl::Duration waited) {
  return absl::DeadlineExceededError(
      absl::StrCat(api::Quote(id), exists ? " is still pending" : " has still not appeared",
                   " after ", api::FormatDuration(waited)));
}

}  // namespace

Connection::Connection(ClientOptions options)
    : options_(std::move(options)),
      credentials_(options_),
      options_status_(CheckOptions(options_, credentials_)),
      transport_(options_.servers, credentials_),
      session_(transport_, options_),
      unary_(transport_, session_, options_) {}

void Connection::Apply(const Operation& operation, Callback<Answer> done, Sending sending,
                       RetryPolicy policy) {
  ApplyEncoded(Encoded(options_.codec.get(), operation), std::move(done), sending, policy);
}

void Connection::ApplyEncoded(const Operation& operation, Callback<Answer> done, Sending sending,
                              RetryPolicy policy) {
  if (!options_status_.ok()) return done(options_status_);
  if (!operation.status().ok()) return done(operation.status());
  const bool pipelined = sending == Sending::kPipelined;
  auto replied = [this, pipelined,
                  done = std::move(done)](const absl::StatusOr<SessionReply>& reply) mutable {
    if (!reply.ok()) return done(reply.status());
    if (const PlainReply* plain = reply->plain) {
      const Snapshot stored =
          Access::MakeSnapshot(std::make_shared<const Document>(plain->promise));
      return done(
          Answer{static_cast<WriteResult>(plain->result), DecodedLazily(options_.codec, stored)});
    }
    absl::StatusOr<Answer> answer =
        Access::MakeAnswer(std::move(*reply->message->mutable_answer()));
    if (options_.codec) answer->promise = DecodedLazily(options_.codec, answer->promise);
    if (pipelined || IsWhole(answer->promise)) return done(std::move(answer));
    Complete(*answer, std::move(done));
  };
  session_.Apply(*Access::MessageOf(operation), policy, std::move(replied),
                 {.takes_plain_reply = true, .more_follow = pipelined});
}

void Connection::Complete(const Answer& answer, Callback<Answer> done) {
  Fetch(
      *this, answer.promise, RetryPolicy::kBounded,
      [this, answer, done = std::move(done)](const absl::StatusOr<Snapshot>& whole) mutable {
        if (!whole.ok() && answer.result == WriteResult::kNone) return done(whole.status());
        done(Answer{answer.result, DecodedLazily(options_.codec, whole.value_or(answer.promise))});
      });
}

std::uint64_t Connection::Wait(std::string id, const WaitOptions& options,
                               Callback<Snapshot> done) {
  const bool bounded = options.max_wait != absl::InfiniteDuration();
  v1::WaitRequest request;
  request.set_id(id);
  request.set_allow_missing(options.allow_missing);
  if (bounded) *request.mutable_max_wait() = api::ToMessage(options.max_wait);
  if (const absl::Status status = options_status_.ok() ? api::Validate(request) : options_status_;
      !status.ok()) {
    done(status);
    return 0;
  }
  return session_.Wait(std::move(request), [this, id = std::move(id), max_wait = options.max_wait,
                                            bounded, done = std::move(done)](
                                               const absl::StatusOr<SessionReply>& reply) mutable {
    if (!reply.ok()) return done(reply.status());
    v1::Answer* answer = reply->message->mutable_answer();
    if (answer->promise().revision() == 0) {
      return done(StillPendingError(id, answer->has_promise(), max_wait));
    }
    Fetch(*this, Access::MakeSnapshot(std::move(*answer->mutable_promise())),
          bounded ? RetryPolicy::kBounded : RetryPolicy::kEndless, std::move(done));
  });
}

}  // namespace promised::remote
