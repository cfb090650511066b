#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/time/time.h"
#include "promised/value.h"

namespace promised {

namespace v1 {
class RecordRequest;
}

// A worker's answer to a task. A handler that only returns values or throws has no need of it.
class Completion {
 public:
  // Fulfils the step.
  Completion(const Value& value = Value()) : value_(value) {}

  // Rejects the step for good, with a reason of any type.
  static Completion Reject(const Value& reason) { return {Form::kReject, reason, ""}; }

  // The step follows the remote promise `id`, and needs its worker no longer. An unknown id rejects
  // it, unless `create_missing` makes a deferred of that.
  static Completion Adopt(std::string id, bool create_missing = false) {
    Completion completion(Form::kAdopt, Value(), std::move(id));
    completion.create_missing_ = create_missing;
    return completion;
  }

  // Asks for another attempt, after the given time or the server's back-off. With none left, the
  // step is abandoned. The first 1,024 bytes of `failure` are kept.
  static Completion Retry(std::string failure, std::optional<absl::Duration> after = std::nullopt) {
    Completion completion(Form::kRetry, Value(), std::move(failure));
    completion.after_ = after;
    return completion;
  }

  // Has the task queued again after `delay`. It uses no attempt.
  static Completion Postpone(absl::Duration delay = absl::ZeroDuration()) {
    Completion completion(Form::kPostpone, Value(), "");
    completion.after_ = delay;
    return completion;
  }

  // Has the task queued again once any of 1 to 100,000 remote promises has settled, and at once if
  // one has. It uses no attempt. Unknown ids are treated as by Adopt.
  static Completion Suspend(std::vector<std::string> ids, bool create_missing = false) {
    Completion completion(Form::kSuspend, Value(), "");
    completion.ids_ = std::move(ids);
    completion.create_missing_ = create_missing;
    return completion;
  }

  // Leaves the task for another process to answer, with the step's id and the lease token. The
  // lease then needs no worker. It lasts at least for `time`, which is 100 ms or more, or until the
  // attempt times out.
  static Completion HandOver(absl::Duration time) {
    Completion completion(Form::kHandOver, Value(), "");
    completion.after_ = time;
    return completion;
  }

  // Has the worker send nothing, because Operation::Complete has already answered the task.
  static Completion AlreadySent() { return {Form::kAlreadySent, Value(), ""}; }

 private:
  friend struct remote::Access;

  enum class Form {
    kFulfil,
    kReject,
    kAdopt,
    kRetry,
    kPostpone,
    kSuspend,
    kRestart,
    kHandOver,
    kAlreadySent
  };

  Completion(Form form, const Value& value, std::string text)
      : form_(form), value_(value), text_(std::move(text)) {}

  Form form_ = Form::kFulfil;
  Value value_;
  std::string text_;
  std::vector<std::string> ids_;
  bool create_missing_ = false;
  std::optional<absl::Duration> after_;

  // Only for a run of a durable function. With kReject, `ids_` has the operations that failed it.
  std::optional<std::uint64_t> after_revision_;
  bool diverged_ = false;
  std::string error_name_;
  std::string error_code_;
  std::shared_ptr<const v1::RecordRequest> record_;  // Its last, or null.
};

}  // namespace promised
