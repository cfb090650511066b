#pragma once

// Whether the server can take a write and answer it. A thread of its own writes to the store twice
// a second, so that asking costs nothing, and gets an answer even while the store hangs.

#include <atomic>
#include <chrono>
#include <string>
#include <thread>

#include "absl/status/status.h"
#include "core/checks/mutex.h"
#include "server/commit/context.h"

namespace promised::server {

// Thread-safe.
class Readiness {
 public:
  static constexpr std::chrono::milliseconds kTick{500};

  // Waits for the first probe of the store, unless that hangs.
  explicit Readiness(Context& context);
  ~Readiness() { Stop(); }

  // OK or UNAVAILABLE. Anyone may ask, so it does not tell the store's own error.
  [[nodiscard]] absl::Status status() const;
  // The reason with the store's own error, or empty if the server is ready.
  [[nodiscard]] std::string detail() const;

  // Not OK while the store hangs. Calls would then wait for ever, so the fronts fail them.
  [[nodiscard]] absl::Status stall() const { return stalled_ ? status() : absl::OkStatus(); }
  // Call it every kTick. Counting ticks means that a server which was itself frozen does not blame
  // its store.
  void Tick();

  // Says why new gRPC connections are not served. An empty reason says that they are.
  void SetAcceptProblem(std::string reason);
  // It is not ready from now on.
  void Stop();

 private:
  struct Problem {
    std::string reason;
    std::string error;
  };

  void Probe();
  [[nodiscard]] Problem problem() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void LogChange() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Context& context_;
  std::atomic<bool> stalled_ = false;
  mutable Mutex mutex_;
  CondVar probed_;
  absl::Status store_ ABSL_GUARDED_BY(mutex_) = absl::UnknownError("");  // Until the first probe.
  int silent_ticks_ ABSL_GUARDED_BY(mutex_) = 0;
  std::string accept_problem_ ABSL_GUARDED_BY(mutex_);
  std::string logged_ ABSL_GUARDED_BY(mutex_);
  StopFlag stop_;
  std::jthread thread_;
};

}  // namespace promised::server
