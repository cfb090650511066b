#include "core/promise/mailbox.h"

#include <algorithm>

#include "promised/internal/wake_batch.h"

namespace promised::internal {

bool Mailbox::Post(Task task) {
  std::unique_lock lock(mutex_);
  if (closed_) return false;
  tasks_.push_back(std::move(task));
  if (tasks_.size() > 1) return true;
  if (wake_) wake_();
  // The task may run, and destroy the caller's hold on this mailbox, once the lock is released.
  auto notify = [self = shared_from_this()] { self->posted_.notify_one(); };
  lock.unlock();
  WakeBatch::Wake(std::move(notify));
  return true;
}

void Mailbox::WakeHost() {
  const std::lock_guard lock(mutex_);
  if (wake_) wake_();
}

bool Mailbox::empty() {
  const std::lock_guard lock(mutex_);
  return tasks_.empty();
}

void Mailbox::TakeAll(std::deque<Task>& batch) {
  const std::lock_guard lock(mutex_);
  batch.swap(tasks_);
}

void Mailbox::Sleep(absl::Duration limit) {
  // A longer limit could overflow the clock's arithmetic.
  const auto capped = absl::ToChronoNanoseconds(std::min(limit, absl::Hours(24)));
  std::unique_lock lock(mutex_);
  posted_.wait_for(lock, capped, [this] { return !tasks_.empty(); });
}

bool Mailbox::CloseIfEmpty() {
  std::function<void()> wake;
  const std::lock_guard lock(mutex_);
  wake.swap(wake_);
  closed_ = tasks_.empty();
  return closed_;
}

}  // namespace promised::internal
