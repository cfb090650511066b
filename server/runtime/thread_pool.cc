#include "server/runtime/thread_pool.h"

#include <algorithm>
#include <chrono>
#include <utility>

#include "server/runtime/leader_follower_poller.h"

namespace promised::server {

engine::Time SystemTime() {
  return std::chrono::floor<engine::Duration>(std::chrono::system_clock::now());
}

ThreadPool::ThreadPool(unsigned threads, bool relayed) : relayed_(relayed) {
  threads_.emplace_back([this] { RunTimers(); });
  for (unsigned i = 0; i < threads; ++i) threads_.emplace_back([this] { RunTasks(); });
}

void ThreadPool::Post(Task task) {
  if (relayed_ && Relay::Keep(task, *this)) return;
  {
    const std::lock_guard lock(mutex_);
    if (stopped_) return;
    tasks_.push_back(std::move(task));
  }
  task_ready_.notify_one();
}

Scheduler::Timer ThreadPool::PostAt(engine::Time at, Task task) {
  const std::lock_guard lock(mutex_);
  if (stopped_) return {};
  const Timer timer{at, ++timers_made_};
  timers_.emplace(timer, std::move(task));
  if (at < asleep_until_) timer_sooner_.notify_one();
  return timer;
}

void ThreadPool::Cancel(Timer timer) {
  if (timer == Timer{}) return;
  decltype(timers_)::node_type cancelled;
  const std::lock_guard lock(mutex_);
  cancelled = timers_.extract(timer);
}

void ThreadPool::Stop() {
  decltype(tasks_) tasks;
  decltype(timers_) timers;
  {
    const std::lock_guard lock(mutex_);
    stopped_ = true;
    tasks.swap(tasks_);
    timers.swap(timers_);
  }
  task_ready_.notify_all();
  timer_sooner_.notify_all();
  for (std::thread& thread : std::exchange(threads_, {})) thread.join();
}

void ThreadPool::RunTasks() {
  while (true) {
    std::unique_lock lock(mutex_);
    task_ready_.wait(lock, [this] { return stopped_ || !tasks_.empty(); });
    if (stopped_) return;
    Task task = std::move(tasks_.front());
    tasks_.pop_front();
    lock.unlock();
    task();
  }
}

void ThreadPool::RunTimers() {
  std::unique_lock lock(mutex_);
  while (!stopped_) {
    const engine::Time now = Now();
    while (!timers_.empty() && timers_.begin()->first.at <= now) {
      tasks_.push_back(std::move(timers_.extract(timers_.begin()).mapped()));
      task_ready_.notify_one();
    }
    // A far time would overflow the clock's nanoseconds.
    asleep_until_ = now + std::chrono::hours(1);
    if (!timers_.empty()) asleep_until_ = std::min(asleep_until_, timers_.begin()->first.at);
    timer_sooner_.wait_until(lock, asleep_until_);
  }
}

}  // namespace promised::server
