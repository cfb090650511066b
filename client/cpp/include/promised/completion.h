#pragma once

#include <optional>
#include <string>
#include <utility>

#include "absl/time/time.h"
#include "promised/value.h"

namespace promised {

namespace remote {
class Leases;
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

 private:
  friend class remote::Leases;

  enum class Form { kFulfil, kReject, kAdopt, kRetry };

  Completion(Form form, const Value& value, std::string text)
      : form_(form), value_(value), text_(std::move(text)) {}

  Form form_ = Form::kFulfil;
  Value value_;
  std::string text_;
  bool create_missing_ = false;
  std::optional<absl::Duration> after_;
};

}  // namespace promised
