#include "promised/remote_error.h"

#include "absl/strings/str_cat.h"
#include "client/cpp/api/conversions.h"
#include "proto/text/text.h"

namespace promised {
namespace {

absl::StatusCode CodeFor(Cause cause) {
  switch (cause) {
    case Cause::kTimeout:
      return absl::StatusCode::kDeadlineExceeded;
    case Cause::kCancelled:
      return absl::StatusCode::kCancelled;
    case Cause::kCycle:
      return absl::StatusCode::kFailedPrecondition;
    default:
      return absl::StatusCode::kAborted;
  }
}

absl::Status RejectionStatus(const Value& reason, Cause cause, const std::string& origin) {
  std::string message = absl::StrCat("rejected at ", api::Quote(origin));
  if (cause != Cause::kRejected) absl::StrAppend(&message, " (", std::string(Name(cause)), ")");
  if (!reason.data().empty()) absl::StrAppend(&message, ": ", api::Quote(reason.data()));
  return {CodeFor(cause), message};
}

std::string WhyWriteIsRefused(const Snapshot& stored) {
  if (stored.kind() == Kind::kSchedule && stored.state() != PromiseState::kPending) {
    return absl::StrCat("the schedule ", api::Quote(stored.id()),
                        stored.cause() == Cause::kCancelled ? " was cancelled" : " has ended",
                        ", and makes no more runs; to use its id again, delete it first");
  }
  return absl::StrCat("a different write to ", api::Quote(stored.id()), " came first; it is a ",
                      std::string(Name(stored.state())), " ", std::string(Name(stored.kind())));
}

std::string WhySendIsRefused(const Answer& answer) {
  if (const std::optional<Item> item = answer.item()) {
    return absl::StrCat("item ", item->index(),
                        " of the topic has the same key and other content, so nothing was sent");
  }
  const Snapshot& owner = answer.promise;
  if (owner.state() != PromiseState::kPending) {
    return absl::StrCat(api::Quote(owner.id()), " is ", std::string(Name(owner.state())),
                        ", and takes no more items");
  }
  return absl::StrCat(
      api::Quote(owner.id()),
      " took no item: it is a run that has thrown, or the sender's attempt is over");
}

}  // namespace

RemoteError::RemoteError(const Value& reason, Cause cause, std::string origin,
                         std::string error_name, std::string error_code)
    : StatusError(RejectionStatus(reason, cause, origin)),
      reason_(reason),
      cause_(cause),
      origin_(std::move(origin)),
      error_name_(std::move(error_name)),
      error_code_(std::move(error_code)) {}

Reason remote::ReasonOfCall(const absl::Status& failure) {
  if (absl::IsUnavailable(failure) || absl::IsResourceExhausted(failure))
    return OutageError(failure);
  return failure;
}

ConflictError::ConflictError(const Snapshot& stored)
    : ConflictError(stored, WhyWriteIsRefused(stored)) {}

ConflictError::ConflictError(const Snapshot& stored, const std::string& message)
    : StatusError(absl::AlreadyExistsError(message)), stored_(stored) {}

ConflictError::ConflictError(const Answer& refused_send)
    : StatusError(absl::AlreadyExistsError(WhySendIsRefused(refused_send))),
      stored_(refused_send.promise) {}

}  // namespace promised
