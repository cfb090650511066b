#pragma once

#include <chrono>
#include <cstdint>
#include <utility>

#include "absl/status/status.h"
#include "core/checks/mutex.h"
#include "core/engine/record.h"

namespace promised::server {

// The turns that have failed on the store since the last commit. A probe can succeed while they all
// fail, as when another session has locked their rows. Times are monotonic. Thread-safe.
class FailureStreak {
 public:
  // Returns true if this failure begins a streak.
  bool Add(const absl::Status& failure, engine::Time now) {
    const MutexLock lock(mutex_);
    if (now > failed_at_ + kMemory) length_ = 0;
    failure_ = failure;
    failed_at_ = now;
    return ++length_ == 1;
  }

  void End() {
    const MutexLock lock(mutex_);
    length_ = 0;
  }

  // The latest failure, if it was recent and not the only one.
  [[nodiscard]] absl::Status status(engine::Time now) const {
    const MutexLock lock(mutex_);
    return length_ > 1 && now <= failed_at_ + kMemory ? failure_ : absl::OkStatus();
  }

 private:
  // A server that is not ready may be sent no more writes, so a streak must also end by itself.
  static constexpr std::chrono::seconds kMemory{5};

  mutable Mutex mutex_;
  std::uint64_t length_ ABSL_GUARDED_BY(mutex_) = 0;
  absl::Status failure_ ABSL_GUARDED_BY(mutex_);
  engine::Time failed_at_ ABSL_GUARDED_BY(mutex_) = engine::Time::min();
};

}  // namespace promised::server
