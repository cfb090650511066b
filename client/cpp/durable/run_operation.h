#pragma once

#include <algorithm>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "promised/durable.h"
#include "promised/v1/promised.pb.h"

namespace promised::remote {

// The type of an event that hands an outcome over.
inline constexpr v1::OperationType kHandOver = v1::OPERATION_TYPE_UNSPECIFIED;

// How a body is to be tried.
struct StepPlan {
  StepBody body;
  std::optional<std::uint32_t> attempts;  // Unset for the default, which depends on the error.
  absl::Duration backoff;
  absl::Duration timeout = absl::InfiniteDuration();
  StepUndo undo;  // Null if it has none.
  std::uint32_t undo_attempts = 0;
  FitCheck fit = nullptr;  // Null if any value will do.
};

// A step has a body, and any other operation the request that makes it.
struct Plan {
  // Its request is still to be filled in.
  static Plan ForRequest(v1::OperationType type) {
    return {.type = type, .request = std::make_unique<v1::Action>()};
  }

  v1::OperationType type = kHandOver;
  std::shared_ptr<const StepPlan> step;
  std::unique_ptr<v1::Action> request;
  bool is_encoded = false;  // Whether the request's values have been through the codec.
  // For a take. It is given a message as it is stored, before that is handed over. If it throws,
  // the attempt fails.
  std::function<void(const v1::Item&, const Snapshot& take)> receive = nullptr;
};

// One operation of a run. It lets go of all but its name once the function has its outcome.
struct RunOperation {
  [[nodiscard]] bool has_begun() const { return plan.type != kHandOver; }
  [[nodiscard]] bool is_settled() const {
    return own_result || (entry != nullptr && entry->order() != 0);
  }
  [[nodiscard]] bool has_undo() const { return plan.step != nullptr && plan.step->undo != nullptr; }

  // Whether a retry makes it again if it has failed.
  [[nodiscard]] bool can_repeat() const {
    return plan.type == v1::OPERATION_TYPE_STEP || plan.type == v1::OPERATION_TYPE_CALL;
  }

  // Whether it must be made even if the function ends without waiting for it.
  [[nodiscard]] bool outlasts_function() const {
    return plan.type == v1::OPERATION_TYPE_SEND || plan.type == v1::OPERATION_TYPE_REPLY ||
           plan.type == v1::OPERATION_TYPE_START;
  }

  // Whether its outcome may date from before it was made.
  [[nodiscard]] bool may_be_early() const {
    return plan.type == v1::OPERATION_TYPE_WAIT || plan.type == v1::OPERATION_TYPE_PROMISE ||
           plan.type == v1::OPERATION_TYPE_TAKE || plan.type == v1::OPERATION_TYPE_READY;
  }

  // The number of the attempt that its body is to make now; zero if none is due.
  [[nodiscard]] std::uint32_t due_attempt() const {
    if (plan.step == nullptr || is_settled() || (entry && entry->has_retry_time())) return 0;
    const std::uint32_t attempt = entry ? std::max(entry->attempt(), 1U) : 1;
    return attempt > started ? attempt : 0;
  }

  // Makes `action` one of this operation.
  v1::Action& Address(v1::Action& action) const {
    action.set_name(name);
    action.set_redo(redo);
    if (entry != nullptr) action.set_id(entry->promise().id());
    return action;
  }

  std::string name;
  std::size_t number = 0;  // It grows with each operation that the function begins.
  Plan plan;
  std::optional<Deferred<Value>> result;
  std::optional<Promise<Value>> promise;  // Only for a wait or a ready, which may be begun again.

  std::unique_ptr<v1::Entry> entry;  // What the server last said of it.
  // A step's value as it is stored, if the server has confirmed that and sent no entry.
  std::optional<Value> own_result;
  std::uint32_t redo = 0;
  std::string key;            // Empty until the server has given one.
  std::uint32_t started = 0;  // The latest attempt of its body that this execution has started.
  // Its place in the order of handing over, once it is queued for that.
  std::optional<std::uint64_t> rank;
  bool handed_over = false;
};

}  // namespace promised::remote
