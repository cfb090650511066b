#pragma once

// Two threads that poll one source of events in the leader-follower pattern: only the leader polls.
//
// Waking another thread costs more than the work of a small commit. So the leader keeps the tasks
// that its event handlers post, handles any other events that are ready, and then runs those tasks
// itself, with those that they post. So one round reads every ready socket, runs every namespace
// that has work, syncs once, and answers. If a task is slow, the follower becomes the leader. Until
// the old leader is free to follow, posted tasks go to their schedulers' own threads.

#include <chrono>
#include <cstdint>
#include <deque>
#include <functional>
#include <thread>
#include <vector>

#include "core/checks/mutex.h"
#include "server/runtime/scheduler.h"

namespace promised::server {

class LeaderFollowerPoller {
 public:
  enum class Polled : std::uint8_t { kEvent, kNothing, kShutDown };
  // Handles one event. It may return kNothing only if `wait` is false.
  using Poll = std::function<Polled(bool wait)>;

  explicit LeaderFollowerPoller(Poll poll);
  // Returns once `poll` has shut down.
  ~LeaderFollowerPoller() = default;

  // If the calling thread is a leader that can run `task` soon, this takes the task and returns
  // true. `home` is the scheduler that the task was posted to.
  enum class Place : std::uint8_t { kInOrder, kLast };
  static bool TryRunHere(Scheduler::Task& task, Scheduler& home, Place place = Place::kInOrder);

 private:
  struct LocalTask {
    Scheduler::Task task;
    Scheduler* home;
    Place place;
  };

  void Run();
  // Waits until this thread should lead, and returns false if the poller shuts down instead. These
  // functions release the lock while they wait or run a task.
  bool Follow() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Lead() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  // Runs local tasks for up to a tick, or until this thread no longer leads.
  void RunLocalTasks() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  [[nodiscard]] bool leading() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    return leader_ == std::this_thread::get_id();
  }

  // Tasks delay events for at most three times this long. Events delay the next task for at most
  // this long, plus the time to handle one event.
  static constexpr std::chrono::milliseconds kTick{2};
  static constinit thread_local LeaderFollowerPoller* current_;

  const Poll poll_;

  Mutex mutex_;
  CondVar wake_follower_;
  std::thread::id leader_ ABSL_GUARDED_BY(mutex_);
  std::deque<LocalTask> local_tasks_ ABSL_GUARDED_BY(mutex_);
  // It counts the starts and the ends of local tasks, and so is odd while the leader runs one.
  std::uint64_t progress_ ABSL_GUARDED_BY(mutex_) = 0;
  bool has_follower_ ABSL_GUARDED_BY(mutex_) = false;
  bool follower_asleep_ ABSL_GUARDED_BY(mutex_) = false;
  bool shut_down_ ABSL_GUARDED_BY(mutex_) = false;
  std::vector<std::jthread> threads_;
};

}  // namespace promised::server
