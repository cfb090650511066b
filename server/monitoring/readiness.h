#pragma once

#include <chrono>
#include <thread>

#include "absl/status/status.h"
#include "core/checks/mutex.h"
#include "server/store/store.h"

namespace promised::server {

// Whether the store works. A thread of its own tries it twice a second, so that asking costs
// nothing, and gets an answer even while the store hangs. Thread-safe.
class Readiness {
 public:
  // The store has just been seen to work.
  explicit Readiness(Store& store);
  ~Readiness() { Stop(); }

  // OK or UNAVAILABLE. Anyone may ask, so it does not tell the store's own error.
  [[nodiscard]] absl::Status status() const;

  // It is not ready from now on.
  void Stop();

 private:
  using SteadyClock = std::chrono::steady_clock;

  void Probe();

  Store& store_;
  mutable Mutex mutex_;
  bool working_ ABSL_GUARDED_BY(mutex_) = true;
  SteadyClock::time_point answered_at_ ABSL_GUARDED_BY(mutex_) = SteadyClock::now();
  StopFlag stop_;
  std::jthread thread_;
};

}  // namespace promised::server
