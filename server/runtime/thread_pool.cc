#include "server/runtime/thread_pool.h"

#include <algorithm>
#include <chrono>
#include <ctime>
#include <utility>

#include "server/runtime/leader_follower_poller.h"

namespace promised::server {

engine::Time SystemTime() {
  return std::chrono::floor<engine::Duration>(std::chrono::system_clock::now());
}

constinit thread_local ThreadPool* ThreadPool::current_ = nullptr;

ThreadPool::LongTask::LongTask() {
  ThreadPool* pool = current_;
  if (pool == nullptr) return;
  const MutexLock lock(pool->mutex_);
  if (std::min(++pool->long_tasks_, kMostSpareThreads) <= pool->spare_threads_ || pool->stopped_)
    return;
  ++pool->spare_threads_;
  pool->threads_.emplace_back([pool] { pool->RunTasks(); });
}

ThreadPool::LongTask::~LongTask() {
  ThreadPool* pool = current_;
  if (pool == nullptr) return;
  const MutexLock lock(pool->mutex_);
  --pool->long_tasks_;
}

ThreadPool::ThreadPool(unsigned threads, bool run_on_poller) : run_on_poller_(run_on_poller) {
  threads_.emplace_back([this] { RunTimers(); });
  for (unsigned i = 0; i < threads; ++i) threads_.emplace_back([this] { RunTasks(); });
}

// Unlike std::chrono::steady_clock, this counts the time that a machine is suspended, which would
// otherwise look like a step of the wall clock.
engine::Time ThreadPool::Now() const {
  timespec now{};
  clock_gettime(CLOCK_BOOTTIME, &now);
  return engine::Time(std::chrono::seconds(now.tv_sec) + engine::Duration(now.tv_nsec / 1'000));
}

void ThreadPool::Post(Task task) {
  if (run_on_poller_ && LeaderFollowerPoller::TryRunHere(task, *this)) return;
  PostToPool(std::move(task));
}

void ThreadPool::PostLast(Task task) {
  using enum LeaderFollowerPoller::Place;
  if (run_on_poller_ && LeaderFollowerPoller::TryRunHere(task, *this, kLast)) return;
  PostToPool(std::move(task));
}

void ThreadPool::PostToPool(Task task) {
  {
    const MutexLock lock(mutex_);
    if (stopped_) return;
    tasks_.push_back(std::move(task));
  }
  task_ready_.NotifyOne();
}

Scheduler::Timer ThreadPool::PostAt(engine::Time at, Task task) {
  const MutexLock lock(mutex_);
  if (stopped_) return {};
  const Timer timer{at, ++timers_made_};
  timers_.emplace(timer, std::move(task));
  if (at < asleep_until_) timer_sooner_.NotifyOne();
  return timer;
}

void ThreadPool::Cancel(Timer timer) {
  if (timer == Timer{}) return;
  decltype(timers_)::node_type cancelled;
  const MutexLock lock(mutex_);
  cancelled = timers_.extract(timer);
}

void ThreadPool::Stop() {
  decltype(tasks_) tasks;
  decltype(timers_) timers;
  decltype(threads_) threads;
  {
    const MutexLock lock(mutex_);
    stopped_ = true;
    tasks.swap(tasks_);
    timers.swap(timers_);
    threads.swap(threads_);
  }
  task_ready_.NotifyAll();
  timer_sooner_.NotifyAll();
  for (std::thread& thread : threads) thread.join();
}

void ThreadPool::RunTasks() {
  current_ = this;
  while (true) {
    MutexLock lock(mutex_);
    while (!stopped_ && tasks_.empty()) task_ready_.Wait(mutex_);
    if (stopped_) return;
    Task task = std::move(tasks_.front());
    tasks_.pop_front();
    lock.unlock();
    task();
  }
}

void ThreadPool::RunTimers() {
  const MutexLock lock(mutex_);
  while (!stopped_) {
    const engine::Time now = Now();
    while (!timers_.empty() && timers_.begin()->first.at <= now) {
      tasks_.push_back(std::move(timers_.extract(timers_.begin()).mapped()));
      task_ready_.NotifyOne();
    }
    // A sleep does not count the time that the machine is suspended, so it is kept short.
    asleep_until_ = now + std::chrono::seconds(1);
    if (!timers_.empty()) asleep_until_ = std::min(asleep_until_, timers_.begin()->first.at);
    timer_sooner_.WaitUntil(mutex_, std::chrono::steady_clock::now() + (asleep_until_ - now));
  }
}

}  // namespace promised::server
