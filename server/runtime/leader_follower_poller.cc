#include "server/runtime/leader_follower_poller.h"

#include <algorithm>
#include <utility>

namespace promised::server {

constinit thread_local LeaderFollowerPoller* LeaderFollowerPoller::current_ = nullptr;

LeaderFollowerPoller::LeaderFollowerPoller(Poll poll) : poll_(std::move(poll)) {
  for (int i = 0; i < 2; ++i) threads_.emplace_back([this] { Run(); });
}

bool LeaderFollowerPoller::TryRunHere(Scheduler::Task& task, Scheduler& home) {
  LeaderFollowerPoller* poller = current_;
  if (poller == nullptr) return false;
  const MutexLock lock(poller->mutex_);
  // The leader keeps at most one task for each scheduler, typically a commit and the watch that it
  // wakes. A second commit goes to another thread, where it can share the first one's sync.
  if (!poller->leading() || !poller->has_follower_ ||
      std::ranges::find(poller->local_tasks_, &home, &LocalTask::home) !=
          poller->local_tasks_.end()) {
    return false;
  }
  poller->local_tasks_.push_back({std::move(task), &home});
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
      const std::uint64_t before = rounds_;
      const auto deadline = std::chrono::steady_clock::now() + kTick;
      while (!shut_down_ && wake_follower_.WaitUntil(mutex_, deadline)) {
      }
      if (shut_down_) return false;
      stuck = rounds_ == before && rounds_ % 2 == 1;
      follower_asleep_ = rounds_ == before && !stuck;
      while (follower_asleep_ && !shut_down_) wake_follower_.Wait(mutex_);
    }
    has_follower_ = false;
    ++rounds_;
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

    ++rounds_;
    if (std::exchange(follower_asleep_, false)) wake_follower_.NotifyOne();
    // A task that these tasks post waits for the next round, so that events are not starved.
    for (std::size_t count = local_tasks_.size(); count > 0; --count) {
      Scheduler::Task task = std::move(local_tasks_.front().task);
      local_tasks_.pop_front();
      mutex_.unlock();
      std::exchange(task, nullptr)();
      mutex_.lock();
      if (!leading()) return;
    }
    due = steady_clock::now() + kTick;
    ++rounds_;
  }
  wake_follower_.NotifyOne();
}

}  // namespace promised::server
