#include "server/runtime/leader_follower_poller.h"

#include <utility>

namespace promised::server {

constinit thread_local LeaderFollowerPoller* LeaderFollowerPoller::current_ = nullptr;

LeaderFollowerPoller::LeaderFollowerPoller(Poll poll) : poll_(std::move(poll)) {
  for (int i = 0; i < 2; ++i) threads_.emplace_back([this] { Run(); });
}

bool LeaderFollowerPoller::TryRunHere(Scheduler::Task& task, Scheduler& home, Place place) {
  LeaderFollowerPoller* poller = current_;
  if (poller == nullptr) return false;
  const MutexLock lock(poller->mutex_);
  if (!poller->leading() || !poller->has_follower_) return false;
  poller->local_tasks_.push_back({std::move(task), &home, place});
  return true;
}

void LeaderFollowerPoller::Run() {
  current_ = this;
  const MutexLock lock(mutex_);
  while (Follow()) Lead();
}

bool LeaderFollowerPoller::Follow() {
  if (leader_ != std::thread::id()) {
    has_follower_ = true;
    for (bool stuck = false; !stuck;) {
      const std::uint64_t before = progress_;
      const auto deadline = std::chrono::steady_clock::now() + kTick;
      while (!shut_down_ && wake_follower_.WaitUntil(mutex_, deadline)) {
      }
      if (shut_down_) return false;
      stuck = progress_ == before && progress_ % 2 == 1;
      follower_asleep_ = progress_ == before && !stuck;
      while (follower_asleep_ && !shut_down_) wake_follower_.Wait(mutex_);
    }
    has_follower_ = false;
    ++progress_;
  }
  leader_ = std::this_thread::get_id();
  std::deque<LocalTask> left = std::exchange(local_tasks_, {});
  mutex_.unlock();
  for (LocalTask& local : left) local.home->Post(std::move(local.task));
  left.clear();
  mutex_.lock();
  return true;
}

void LeaderFollowerPoller::Lead() {
  using std::chrono::steady_clock;
  for (steady_clock::time_point due; !shut_down_ || !local_tasks_.empty();) {
    const bool idle = local_tasks_.empty();
    mutex_.unlock();
    const Polled polled = poll_(idle);
    mutex_.lock();
    if (polled == Polled::kShutDown) shut_down_ = true;
    if (local_tasks_.empty()) continue;
    const steady_clock::time_point now = steady_clock::now();
    if (idle) due = now + kTick;
    if (polled == Polled::kEvent && now < due) continue;
    RunLocalTasks();
    if (!leading()) return;
    due = steady_clock::now() + kTick;
  }
  wake_follower_.NotifyOne();
}

void LeaderFollowerPoller::RunLocalTasks() {
  using std::chrono::steady_clock;
  if (std::exchange(follower_asleep_, false)) wake_follower_.NotifyOne();
  for (const auto end = steady_clock::now() + kTick;
       !local_tasks_.empty() && steady_clock::now() < end;) {
    LocalTask local = std::move(local_tasks_.front());
    local_tasks_.pop_front();
    if (std::exchange(local.place, Place::kInOrder) == Place::kLast) {
      local_tasks_.push_back(std::move(local));
      continue;
    }
    ++progress_;
    mutex_.unlock();
    std::exchange(local.task, nullptr)();
    mutex_.lock();
    if (!leading()) return;
    ++progress_;
  }
}

}  // namespace promised::server
