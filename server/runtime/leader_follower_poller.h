#pragma once

// Two threads that serve one source of events, one thread at a time.
//
// Waking another thread costs more than a small commit's own work. So the thread
// that handles an event keeps the tasks which that posts, takes in any other
// events that are ready, and then runs the tasks itself. If one is slow, the
// second thread takes over the events, and tasks go to their schedulers' threads
// until the first is free again.

#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <deque>
#include <functional>
#include <mutex>
#include <thread>
#include <vector>

#include "server/runtime/scheduler.h"

namespace promised::server {

class Relay {
 public:
  enum class Polled : std::uint8_t { kEvent, kNothing, kShutDown };
  // Handles one event. Only without `wait` may it find nothing.
  using Poll = std::function<Polled(bool wait)>;

  explicit Relay(Poll poll);
  // Returns once `poll` has shut down.
  ~Relay() = default;

  // Takes a task that is being posted to `home`, if the calling thread will run it soon.
  static bool Keep(Scheduler::Task& task, Scheduler& home);

 private:
  struct Kept {
    Scheduler::Task task;
    Scheduler* home;
  };

  void Run();
  // These need the lock, and release it meanwhile. The first is false at the end.
  bool AwaitLead(std::unique_lock<std::mutex>& lock);
  void Lead(std::unique_lock<std::mutex>& lock);
  [[nodiscard]] bool leading() const { return leader_ == std::this_thread::get_id(); }

  // A task holds up events for at most twice this. Events hold up a task for this
  // long, and the one that is then being handled.
  static constexpr std::chrono::milliseconds kTick{2};
  static constinit thread_local Relay* current_;

  const Poll poll_;

  std::mutex mutex_;  // Guards the rest.
  std::condition_variable roused_;
  std::thread::id leader_;
  std::deque<Kept> kept_;
  std::uint64_t rounds_ = 0;  // Odd while the leader is running tasks.
  bool standing_by_ = false;
  bool dozing_ = false;
  bool shut_down_ = false;
  std::vector<std::jthread> threads_;
};

}  // namespace promised::server
