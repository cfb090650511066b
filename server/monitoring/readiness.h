#pragma once

#include <chrono>
#include <condition_variable>
#include <mutex>
#include <thread>

#include "absl/status/status.h"
#include "server/store/store.h"

namespace promised::server {

// Whether the store works. A thread of its own tries it twice a second, so that asking costs
// nothing, and gets an answer even while the store hangs. Thread-safe.
class Readiness {
 public:
  // The store has just been seen to work.
  explicit Readiness(Store& store);

  // OK or UNAVAILABLE. Anyone may ask, so it does not tell the store's own error.
  [[nodiscard]] absl::Status status() const;

  // It is not ready from now on.
  void Stop();

 private:
  using SteadyClock = std::chrono::steady_clock;

  void Probe(const std::stop_token& stop);

  Store& store_;
  mutable std::mutex mutex_;  // Guards these two.
  bool working_ = true;
  SteadyClock::time_point answered_at_ = SteadyClock::now();
  std::condition_variable_any stopped_;
  std::jthread thread_;
};

}  // namespace promised::server
