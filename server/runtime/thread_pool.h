#pragma once

#include <condition_variable>
#include <deque>
#include <map>
#include <mutex>
#include <thread>
#include <vector>

#include "server/runtime/scheduler.h"

namespace promised::server {

engine::Time SystemTime();

// Runs tasks first in, first out, on the system's clock. Its queue is bounded
// by its users: each namespace and each open call has a task or two at most.
class ThreadPool final : public Scheduler {
 public:
  // With `relayed`, a task that a Relay's thread posts may run on that thread.
  ThreadPool(unsigned threads, bool relayed);
  ~ThreadPool() override { Stop(); }

  [[nodiscard]] engine::Time Now() const override { return SystemTime(); }
  void Post(Task task) override;
  Timer PostAt(engine::Time at, Task task) override;
  void Cancel(Timer timer) override;

  // Waits for the tasks that are running, and drops all others, later ones too.
  void Stop();

 private:
  void RunTasks();
  void RunTimers();

  const bool relayed_;
  std::mutex mutex_;  // Guards the rest, but for threads_.
  std::condition_variable task_ready_;
  std::condition_variable timer_sooner_;
  std::deque<Task> tasks_;
  std::map<Timer, Task> timers_;
  std::uint64_t timers_made_ = 0;
  engine::Time asleep_until_ = engine::kNever;
  bool stopped_ = false;
  std::vector<std::thread> threads_;
};

}  // namespace promised::server
