#include "core/promise/mailbox.h"

#include <algorithm>

#include "promised/internal/wake_batch.h"

namespace promised::internal {

bool Mailbox::Post(Task task) {
  MutexLock lock(mutex_);
  if (closed_) return false;
  tasks_.push_back(std::move(task));
  if (tasks_.size() > 1) return true;
  if (wake_) wake_();
  // The task may run, and destroy the caller's hold on this mailbox, once the lock is released.
  auto notify = [self = shared_from_this()] { self->posted_.NotifyOne(); };
  lock.unlock();
  WakeBatch::Wake(std::move(notify));
  return true;
}

void Mailbox::WakeHost() {
  const MutexLock lock(mutex_);
  if (wake_) wake_();
}

bool Mailbox::empty() {
  const MutexLock lock(mutex_);
  return tasks_.empty();
}

void Mailbox::TakeAll(std::deque<Task>& batch) {
  const MutexLock lock(mutex_);
  batch.swap(tasks_);
}

void Mailbox::Sleep(absl::Duration limit) {
  // A longer limit could overflow the clock's arithmetic.
  const auto capped = absl::ToChronoNanoseconds(std::min(limit, absl::Hours(24)));
  const MutexLock lock(mutex_);
  if (tasks_.empty()) posted_.WaitUntil(mutex_, std::chrono::steady_clock::now() + capped);
}

bool Mailbox::CloseIfEmpty() {
  std::function<void()> wake;
  const MutexLock lock(mutex_);
  wake.swap(wake_);
  closed_ = tasks_.empty();
  return closed_;
}

}  // namespace promised::internal
