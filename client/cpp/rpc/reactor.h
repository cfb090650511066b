#pragma once

// A thread that runs tasks, timers and the completions of gRPC's operations. It uses a completion
// queue because the callback API stalls after an idle second.
//
// Connections that were made on one thread share a reactor. gRPC lets only one thread of a process
// poll at a time, so with a thread each they would spend their time waking one another.

#include <grpcpp/alarm.h>
#include <grpcpp/completion_queue.h>

#include <map>
#include <memory>
#include <thread>
#include <vector>

#include "absl/functional/any_invocable.h"
#include "absl/time/time.h"
#include "core/checks/mutex.h"

namespace promised::remote {

class Reactor : public std::enable_shared_from_this<Reactor> {
 public:
  using Task = absl::AnyInvocable<void()>;
  // The tag of an operation on the queue, which is called with whether it succeeded.
  using Continuation = absl::AnyInvocable<void(bool)>;
  // Identifies the connection that a task or a timer belongs to.
  using Owner = const void*;

  static std::shared_ptr<Reactor> ForThisThread();

  Reactor() : thread_([this] { Run(); }) {}
  // Waits for the operations on the queue.
  ~Reactor();

  // Runs `task` on the thread, behind those already posted. Any thread.
  //
  // A task that is posted while a Loop's handler runs waits for the end of that loop's turn, or two
  // milliseconds at most, so that the calls of one turn leave in one message. With `more_follow`,
  // any task waits likewise, for a Flush.
  void Post(Owner owner, Task task, bool more_follow);
  void Flush();
  // Ends the wait of tasks that were posted with `more_follow`, as a Post without it would.
  void Remind();

  // Runs `last` on the thread, and drops the owner's tasks and timers. Returns when that is done.
  void Retire(Owner owner, Task last);

  // The rest is for the reactor's thread.

  void After(Owner owner, absl::Duration delay, Task task);
  grpc::CompletionQueue& queue() { return queue_; }

 private:
  struct Owned {
    Owner owner;
    Task task;
  };

  void Run();
  gpr_timespec NextDeadline(bool was_busy);
  bool RunPosted();
  // Returns true if the caller must call RingAlarm once it has released the lock.
  bool StartWaking() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void RingAlarm();
  bool OnThread() const { return std::this_thread::get_id() == thread_.get_id(); }

  grpc::CompletionQueue queue_;
  std::multimap<absl::Duration, Owned> timers_;
  std::vector<Owned> running_;

  Mutex mutex_;
  std::vector<Owned> posted_ ABSL_GUARDED_BY(mutex_);
  bool polling_soon_ ABSL_GUARDED_BY(mutex_) =
      true;  // The thread will soon look at `posted_` by itself.
  bool waking_ ABSL_GUARDED_BY(mutex_) = false;
  bool flush_posted_ ABSL_GUARDED_BY(mutex_) = false;

  grpc::Alarm alarm_;  // Only the thread that set `waking_` may use it.
  Continuation woken_ = [this](bool) {
    const MutexLock lock(mutex_);
    waking_ = false;
  };
  std::thread thread_;
};

}  // namespace promised::remote
