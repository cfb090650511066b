#pragma once

#include <condition_variable>
#include <deque>
#include <functional>
#include <memory>
#include <mutex>
#include <utility>

#include "absl/time/time.h"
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
  std::mutex mutex_;  // Guards all that follows.
  std::condition_variable posted_;
  std::deque<Task> tasks_;
  std::function<void()> wake_;
  bool closed_ = false;
};

}  // namespace promised::internal
