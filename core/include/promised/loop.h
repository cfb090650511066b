#pragma once

// The event loop that runs handlers.

#include <functional>
#include <memory>
#include <utility>

#include "absl/functional/any_invocable.h"
#include "absl/time/time.h"
#include "promised/promise.h"

namespace promised {

struct LoopOptions {
  // For tests. Time stands still, except that Run, RunFor and Wait move it to the next timer
  // instead of sleeping until then. They do so without waiting for other threads.
  bool manual_clock = false;

  // Gets, once, each rejection that still has no handler when the microtasks have drained, and
  // whatever a posted task throws. By default a line goes to standard error. If the hook throws,
  // the exception leaves the call that is running the loop, which can be run again.
  std::function<void(const Reason&)> on_unhandled_rejection;

  // For a host with its own loop: called when there is new work, to ask for a call of Poll soon.
  // Any thread may call it, one at a time, and never after ~Loop. It must not use the library.
  std::function<void()> wake;
};

// A way for any thread to reach a loop. It may be copied freely, and may outlive the loop.
class LoopHandle {
 public:
  // Queues `task` behind those already posted. If the loop is gone, destroys it here and returns
  // false. A handle does not keep Run from returning; a KeepAlive does.
  bool Post(absl::AnyInvocable<void()> task) const;

 private:
  friend class Loop;

  explicit LoopHandle(std::shared_ptr<internal::Mailbox> mailbox) : mailbox_(std::move(mailbox)) {}

  std::shared_ptr<internal::Mailbox> mailbox_;
};

// Keeps Run from returning while any copy exists, for a source of repeated posts such as a
// subscription. Make it on the loop's thread; copy and destroy it anywhere, even after the loop.
class KeepAlive {
 private:
  Deferred<void> outstanding_;
};

// The loop of the thread that constructs it, which must also run and destroy it. A thread has at
// most one at a time. A turn runs the tasks posted so far, in order, and then the timers that are
// due, by deadline and then by age. All microtasks run before each of those, and after the last.
//
// Running a loop from one of its own handlers, tasks or coroutines throws std::logic_error.
class Loop {
 public:
  explicit Loop(LoopOptions options = {});
  Loop(const Loop&) = delete;
  Loop& operator=(const Loop&) = delete;

  // Destroys the remaining tasks, handlers and suspended coroutines without running them. Promises
  // that outlive their loop can only be destroyed.
  ~Loop();

  // The calling thread's loop. Throws std::logic_error if it has none.
  static Loop& Current();

  // Runs until nothing is left: no microtask, task, timer, unused Deferred or KeepAlive.
  void Run();

  // Runs until `promise` has settled, and returns its value or throws its reason. Throws
  // std::logic_error if nothing is left that could settle it.
  template <typename T>
  T Wait(Promise<T> promise) {
    const internal::NodeRef node = internal::Access::NodeOf(std::move(promise));
    RunUntilSettled(*node);
    return internal::Cell<T>::Of(*node).TakeOrThrow();
  }

  // Runs until `duration` has passed on the loop's clock, with or without work to do.
  void RunFor(absl::Duration duration);

  // Runs one turn and never sleeps. Returns how long a host may leave the loop alone unless `wake`
  // is called: zero if work is ready, and infinite if there is no timer.
  absl::Duration Poll();

  // The time since construction, on a clock that never goes back.
  [[nodiscard]] absl::Duration Elapsed() const;

  [[nodiscard]] LoopHandle handle() const;

 private:
  void RunUntilSettled(internal::Node& node);

  std::unique_ptr<internal::Scheduler> scheduler_;
};

// Throws std::logic_error, naming `operation`, if the calling thread is inside a handler, task or
// coroutine. Call it before blocking on anything that the loop might have to provide.
void CheckMayBlock(const char* operation);

}  // namespace promised
