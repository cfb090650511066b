#pragma once

#include <deque>
#include <map>
#include <thread>
#include <vector>

#include "core/checks/mutex.h"
#include "server/runtime/scheduler.h"

namespace promised::server {

engine::Time SystemTime();

// Runs tasks first in, first out, on a clock that never steps. Its queue is bounded
// by its users: each namespace and each open call has a task or two at most.
class ThreadPool final : public Scheduler {
 public:
  // While one lives on a thread of a pool, that pool has another thread to take its place, so that
  // a few long tasks do not hold up all the rest. On any other thread it does nothing.
  class LongTask {
   public:
    LongTask();
    LongTask(const LongTask&) = delete;
    LongTask& operator=(const LongTask&) = delete;
    ~LongTask();
  };

  // With `run_on_poller`, a task that a poller's thread posts may run on that thread.
  ThreadPool(unsigned threads, bool run_on_poller);
  ~ThreadPool() override { Stop(); }

  [[nodiscard]] engine::Time Now() const override;
  void Post(Task task) override;
  void PostLast(Task task) override;
  Timer PostAt(engine::Time at, Task task) override;
  void Cancel(Timer timer) override;

  // Waits for the tasks that are running, and drops all others, later ones too.
  void Stop();

 private:
  void PostToPool(Task task);
  void RunTasks();
  void RunTimers();

  static constexpr unsigned kMostSpareThreads = 64;
  static constinit thread_local ThreadPool* current_;

  const bool run_on_poller_;
  Mutex mutex_;
  CondVar task_ready_;
  CondVar timer_sooner_;
  std::deque<Task> tasks_ ABSL_GUARDED_BY(mutex_);
  std::map<Timer, Task> timers_ ABSL_GUARDED_BY(mutex_);
  std::uint64_t timers_made_ ABSL_GUARDED_BY(mutex_) = 0;
  engine::Time asleep_until_ ABSL_GUARDED_BY(mutex_) = engine::kNever;
  bool stopped_ ABSL_GUARDED_BY(mutex_) = false;
  unsigned long_tasks_ ABSL_GUARDED_BY(mutex_) = 0;
  unsigned spare_threads_ ABSL_GUARDED_BY(mutex_) = 0;  // They stay until the pool stops.
  std::vector<std::thread> threads_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace promised::server
