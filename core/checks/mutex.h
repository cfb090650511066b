#pragma once

// std::mutex and a condition variable, with the annotations that Clang's -Wthread-safety needs.
// Mark each field with ABSL_GUARDED_BY, and each function that needs a lock with
// ABSL_EXCLUSIVE_LOCKS_REQUIRED. absl::Mutex has the annotations too, but Debian builds it with
// deadlock detection on, which would slow every program that links our libraries.

#include <pthread.h>

#include <cerrno>
#include <chrono>
#include <ctime>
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
//
// It is no std::condition_variable. In a libstdc++ that was built for a glibc before 2.30, as
// conda-forge's is, that one times its waits by the wall clock, which can jump.
class CondVar {
 public:
  CondVar() {
    pthread_condattr_t attributes;
    pthread_condattr_init(&attributes);
    pthread_condattr_setclock(&attributes, CLOCK_MONOTONIC);
    pthread_cond_init(&condition_, &attributes);
    pthread_condattr_destroy(&attributes);
  }
  CondVar(const CondVar&) = delete;
  CondVar& operator=(const CondVar&) = delete;
  ~CondVar() { pthread_cond_destroy(&condition_); }

  void Wait(Mutex& mutex) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex) {
    pthread_cond_wait(&condition_, mutex.mutex_.native_handle());
  }

  // Returns false if the deadline has passed.
  bool WaitUntil(Mutex& mutex, std::chrono::steady_clock::time_point deadline)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex) {
    const std::chrono::nanoseconds since_boot = deadline.time_since_epoch();
    const auto seconds = std::chrono::floor<std::chrono::seconds>(since_boot);
    const timespec at{.tv_sec = seconds.count(), .tv_nsec = (since_boot - seconds).count()};
    return pthread_cond_timedwait(&condition_, mutex.mutex_.native_handle(), &at) != ETIMEDOUT;
  }

  void NotifyOne() { pthread_cond_signal(&condition_); }
  void NotifyAll() { pthread_cond_broadcast(&condition_); }

 private:
  pthread_cond_t condition_{};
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
