#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "absl/functional/any_invocable.h"
#include "absl/time/time.h"
#include "promised/fence.h"
#include "promised/outcome.h"
#include "promised/promise.h"
#include "promised/reason.h"
#include "promised/snapshot.h"
#include "promised/value_codec.h"

namespace promised {

namespace remote {
struct HeldLease;
}  // namespace remote

// One run of a step's handler. It is cheap to copy and, except where noted, any thread may use it.
class Task {
 public:
  // Declared so that a move copies, and leaves a usable task behind.
  Task(const Task&) = default;
  Task& operator=(const Task&) = default;

  // The step's id. It is the same in every attempt, so it serves as an idempotency key.
  [[nodiscard]] const std::string& id() const;

  // The id of the step's source; empty for a submit.
  [[nodiscard]] const std::string& source() const;

  // The id of the promise that decided the source, such as the winner of a race, or empty.
  [[nodiscard]] const std::string& decided_by() const;

  // Those of the step.
  [[nodiscard]] const Tags& tags() const;
  [[nodiscard]] const std::string& parent() const;
  [[nodiscard]] const std::string& group() const;

  // For a schedule's run: the schedule's id, and the time that the run is for, which may be long
  // past. Otherwise they are empty.
  [[nodiscard]] const std::string& schedule() const;
  [[nodiscard]] std::optional<absl::Time> scheduled_time() const;

  // The W3C trace context of the span that made the step. Each is empty if the step has none.
  [[nodiscard]] const std::string& traceparent() const;
  [[nodiscard]] const std::string& tracestate() const;

  // From 1. A task that was postponed or suspended comes back with the same number.
  [[nodiscard]] std::uint32_t attempt() const;

  // Names this lease. Tokens only grow in a namespace, so other systems can fence off a stale one.
  [[nodiscard]] std::uint64_t lease_token() const;

  // For fenced writes of the step's children:
  //
  //   client.Create(task.id() + "/approved", CreateOptions().Fenced(task.fence()));
  [[nodiscard]] Fence fence() const { return {id(), lease_token()}; }

  // How long until the attempt times out: zero once it has, and infinite if it never does.
  [[nodiscard]] absl::Duration time_left() const;

  // The source's whole value, or its RemoteError. For a submit, the value that was submitted.
  [[nodiscard]] const Outcome<Value>& outcome() const;

  // That value as a T. Throws the RemoteError of a rejected source, or a StatusError if it is no T.
  template <typename T = Value>
  [[nodiscard]] T input() const {
    absl::StatusOr<T> typed = Decode<T>(outcome().value());
    if (!typed.ok()) throw StatusError(typed.status());
    return *std::move(typed);
  }

  // Whether the answer is no longer wanted: the step was cancelled or timed out, the attempt timed
  // out, another worker has the task, or this worker was stopped. The handler should then end,
  // since it takes up room until it does. This changes even while the handler keeps its loop busy.
  [[nodiscard]] bool withdrawn() const;

  // Runs `notice` on the loop if the task is withdrawn before its handler has answered. It replaces
  // any earlier one. The worker's thread only.
  void OnWithdrawn(absl::AnyInvocable<void()> notice) const;

  // Adds an item to one of the step's topics, and gives its index. It need not be awaited: items
  // keep their order, the answer waits for them, and one that is refused fails the attempt. If the
  // attempt is given up, readers get a reset. The worker's thread only, until the handler answers.
  template <typename X = Value>
  Promise<std::uint64_t> Send(const std::string& topic, const X& x = X()) const {
    return SendValue(topic, Encode(x));
  }

 private:
  friend class Worker;

  Promise<std::uint64_t> SendValue(const std::string& topic, const Value& value) const;

  explicit Task(std::shared_ptr<remote::HeldLease> lease) : lease_(std::move(lease)) {}

  std::shared_ptr<remote::HeldLease> lease_;
};

}  // namespace promised
