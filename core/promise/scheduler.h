#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <utility>

#include "absl/functional/function_ref.h"
#include "absl/time/time.h"
#include "core/promise/mailbox.h"
#include "promised/loop.h"

namespace promised::internal {

// The queues and the clock behind a Loop. It is confined to the loop's thread.
class Scheduler : public SchedulerBase {
 public:
  using TimerKey = std::pair<absl::Duration, std::uint64_t>;  // Deadline, then age.

  Scheduler(Loop& loop, LoopOptions options);
  ~Scheduler();

  static Scheduler* CurrentOrNull() { return static_cast<Scheduler*>(current_); }
  static Scheduler& Current();

  [[nodiscard]] Loop& loop() const { return loop_; }
  [[nodiscard]] const std::shared_ptr<Mailbox>& mailbox() const { return mailbox_; }
  [[nodiscard]] absl::Duration Elapsed() const;

  // Takes over a count of the reaction's source, if it has one.
  void Enqueue(Reaction& reaction) {
    microtasks_.PushBack(reaction);
    NoteWork();
  }
  void EnqueueAll(Ring<Reaction>& reactions) {
    microtasks_.Append(reactions);
    NoteWork();
  }
  void QueueMicrotask(Task task);
  TimerKey StartTimer(absl::Duration delay, Task task);
  void CancelTimer(const TimerKey& key) { timers_.erase(key); }

  // Reports `node` after the microtasks, unless it has a handler by then.
  void NoteRejection(Node& node);
  // Runs `task`, and reports what it throws as an unhandled rejection.
  static void RunTask(Task& task);

  // Runs turns until `done` or the deadline, sleeping in between. With an infinite deadline it also
  // stops when nothing is left.
  void Run(const char* operation, absl::Duration deadline, absl::FunctionRef<bool()> done);
  absl::Duration Poll();

  // Brackets user code that must not block.
  void Enter() { ++depth_; }
  void Leave() { --depth_; }
  [[nodiscard]] bool inside() const { return depth_ > 0; }

  // Every resolver is listed, like every node, so that the destructor can break their cycles.
  Ring<Resolver>& resolvers() { return resolvers_; }
  void Hold() { ++holds_; }
  void Unhold() { --holds_; }

  // Set while the destructor runs.
  [[nodiscard]] const std::optional<Reason>& closing_reason() const { return closing_reason_; }

 private:
  class Running;

  void NoteWork() {
    if (!host_asleep_) return;
    host_asleep_ = false;
    mailbox_->WakeHost();
  }

  void Turn();
  void DrainMicrotasks();
  [[nodiscard]] absl::Duration NextDeadline() const;
  bool DiscardSomething();

  Loop& loop_;
  const std::shared_ptr<Mailbox> mailbox_;
  const std::function<void(const Reason&)> on_unhandled_rejection_;
  const std::chrono::steady_clock::time_point start_ = std::chrono::steady_clock::now();
  std::optional<absl::Duration> manual_time_;

  Ring<Reaction> microtasks_;
  std::deque<Task> tasks_;
  std::map<TimerKey, Task> timers_;
  std::uint64_t timers_started_ = 0;
  std::deque<NodeRef> rejections_;

  Ring<Resolver> resolvers_;
  std::size_t holds_ = 0;
  std::size_t depth_ = 0;
  bool host_asleep_ = true;
  std::optional<Reason> closing_reason_;
};

}  // namespace promised::internal
