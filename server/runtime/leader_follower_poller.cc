#include "server/runtime/leader_follower_poller.h"

#include <algorithm>
#include <utility>

namespace promised::server {

constinit thread_local Relay* Relay::current_ = nullptr;

Relay::Relay(Poll poll) : poll_(std::move(poll)) {
  for (int i = 0; i < 2; ++i) threads_.emplace_back([this] { Run(); });
}

bool Relay::Keep(Scheduler::Task& task, Scheduler& home) {
  Relay* relay = current_;
  if (relay == nullptr) return false;
  const std::lock_guard lock(relay->mutex_);
  // A commit, and a watch that it wakes. A second commit can share its sync from another thread.
  if (!relay->leading() || !relay->standing_by_ ||
      std::ranges::find(relay->kept_, &home, &Kept::home) != relay->kept_.end()) {
    return false;
  }
  relay->kept_.push_back({std::move(task), &home});
  return true;
}

void Relay::Run() {
  current_ = this;
  std::unique_lock lock(mutex_);
  while (AwaitLead(lock)) Lead(lock);
}

bool Relay::AwaitLead(std::unique_lock<std::mutex>& lock) {
  if (leader_ != std::thread::id()) {
    standing_by_ = true;
    for (bool stuck = false; !stuck;) {
      const std::uint64_t before = rounds_;
      if (roused_.wait_for(lock, kTick, [this] { return shut_down_; })) return false;
      stuck = rounds_ == before && rounds_ % 2 == 1;
      dozing_ = rounds_ == before && !stuck;
      roused_.wait(lock, [this] { return !dozing_ || shut_down_; });
    }
    standing_by_ = false;
    ++rounds_;
  }
  leader_ = std::this_thread::get_id();
  std::deque<Kept> left = std::exchange(kept_, {});
  lock.unlock();
  for (Kept& kept : left) kept.home->Post(std::move(kept.task));
  left.clear();
  lock.lock();
  return true;
}

void Relay::Lead(std::unique_lock<std::mutex>& lock) {
  using std::chrono::steady_clock;
  for (steady_clock::time_point due; !shut_down_ || !kept_.empty();) {
    const bool idle = kept_.empty();
    lock.unlock();
    const Polled polled = poll_(idle);
    lock.lock();
    if (polled == Polled::kShutDown) shut_down_ = true;
    if (kept_.empty()) continue;
    const steady_clock::time_point now = steady_clock::now();
    if (idle) due = now + kTick;
    if (polled == Polled::kEvent && now < due) continue;

    ++rounds_;
    if (std::exchange(dozing_, false)) roused_.notify_one();
    // What these tasks post waits for the next round, so that events get a turn.
    for (std::size_t count = kept_.size(); count > 0; --count) {
      Scheduler::Task task = std::move(kept_.front().task);
      kept_.pop_front();
      lock.unlock();
      std::exchange(task, nullptr)();
      lock.lock();
      if (!leading()) return;
    }
    due = steady_clock::now() + kTick;
    ++rounds_;
  }
  roused_.notify_one();
}

}  // namespace promised::server
