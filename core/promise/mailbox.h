#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <utility>

#include "absl/time/time.h"
#include "core/checks/mutex.h"
#include "promised/internal/node.h"

namespace promised::internal {

// A loop's queue of posted tasks. It is all that other threads share with the loop, and they may
// keep it after the loop is gone. Tasks are never run or destroyed under its lock.
class Mailbox : public std::enable_shared_from_this<Mailbox> {
 public:
  explicit Mailbox(std::function<void()> wake) : wake_(std::move(wake)) {}

  // False once closed.
  bool Post(Task task);
  void WakeHost();

  [[nodiscard]] bool empty();
  // Moves every task into `batch`, which must be empty.
  void TakeAll(std::deque<Task>& batch);
  // Returns when there is a task, when `limit` has passed, or earlier.
  void Sleep(absl::Duration limit);
  [[nodiscard]] bool CloseIfEmpty();

 private:
  Mutex mutex_;
  CondVar posted_;
  std::deque<Task> tasks_ ABSL_GUARDED_BY(mutex_);
  std::function<void()> wake_ ABSL_GUARDED_BY(mutex_);
  bool closed_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace promised::internal
