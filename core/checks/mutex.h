#pragma once

// std::mutex and std::condition_variable, with the annotations that Clang's -Wthread-safety needs.
// Mark each field with ABSL_GUARDED_BY, and each function that needs a lock with
// ABSL_EXCLUSIVE_LOCKS_REQUIRED. absl::Mutex has the annotations too, but Debian builds it with
// deadlock detection on, which would slow every program that links our libraries.

#include <chrono>
#include <condition_variable>
#include <mutex>

#include "absl/base/thread_annotations.h"

namespace promised {

class ABSL_LOCKABLE Mutex {
 public:
  void lock() ABSL_EXCLUSIVE_LOCK_FUNCTION() { mutex_.lock(); }
  void unlock() ABSL_UNLOCK_FUNCTION() { mutex_.unlock(); }
  [[nodiscard]] bool try_lock() ABSL_EXCLUSIVE_TRYLOCK_FUNCTION(true) { return mutex_.try_lock(); }

 private:
  friend class CondVar;

  std::mutex mutex_;
};

// Holds a mutex until the end of the scope. It can be released and taken again in between.
class ABSL_SCOPED_LOCKABLE MutexLock {
 public:
  explicit MutexLock(Mutex& mutex) ABSL_EXCLUSIVE_LOCK_FUNCTION(mutex) : lock_(mutex) {}
  ~MutexLock() ABSL_UNLOCK_FUNCTION() = default;

  void lock() ABSL_EXCLUSIVE_LOCK_FUNCTION() { lock_.lock(); }
  void unlock() ABSL_UNLOCK_FUNCTION() { lock_.unlock(); }

 private:
  std::unique_lock<Mutex> lock_;
};

// A wait may end spuriously, so call it in a loop. It takes no predicate, because the analysis
// cannot see that a lambda runs under the lock.
class CondVar {
 public:
  void Wait(Mutex& mutex) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex) {
    std::unique_lock lock(mutex.mutex_, std::adopt_lock);
    condition_.wait(lock);
    lock.release();
  }

  // Returns false if the deadline has passed.
  template <typename Clock, typename Duration>
  bool WaitUntil(Mutex& mutex, std::chrono::time_point<Clock, Duration> deadline)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex) {
    std::unique_lock lock(mutex.mutex_, std::adopt_lock);
    const std::cv_status status = condition_.wait_until(lock, deadline);
    lock.release();
    return status == std::cv_status::no_timeout;
  }

  void NotifyOne() { condition_.notify_one(); }
  void NotifyAll() { condition_.notify_all(); }

 private:
  std::condition_variable condition_;
};

// A flag that is raised once, and that a thread can sleep on between rounds of periodic work.
class StopFlag {
 public:
  void Raise() {
    const MutexLock lock(mutex_);
    raised_ = true;
    changed_.NotifyAll();
  }

  [[nodiscard]] bool raised() const {
    const MutexLock lock(mutex_);
    return raised_;
  }

  // Returns false as soon as the flag is raised, and true after sleeping for the whole time.
  [[nodiscard]] bool Sleep(std::chrono::steady_clock::duration time) {
    const auto deadline = std::chrono::steady_clock::now() + time;
    const MutexLock lock(mutex_);
    while (!raised_ && changed_.WaitUntil(mutex_, deadline)) {
    }
    return !raised_;
  }

 private:
  mutable Mutex mutex_;
  CondVar changed_;
  bool raised_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace promised
