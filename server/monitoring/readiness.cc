#include "server/monitoring/readiness.h"

#include <string>

#include "server/runtime/log.h"

namespace promised::server {
namespace {

constexpr std::chrono::milliseconds kProbeInterval{500};
constexpr std::chrono::seconds kLongestProbe{10};

}  // namespace

Readiness::Readiness(Store& store) : store_(store), thread_([this] { Probe(); }) {}

absl::Status Readiness::status() const {
  if (stop_.raised()) {
    return absl::UnavailableError("the server is stopping");
  }
  const MutexLock lock(mutex_);
  if (working_ && SteadyClock::now() - answered_at_ < kLongestProbe) return absl::OkStatus();
  return absl::UnavailableError(working_ ? "the store does not answer"
                                         : "the store has failed; the server's log says how");
}

void Readiness::Stop() { stop_.Raise(); }

void Readiness::Probe() {
  for (bool worked = true; stop_.Sleep(kProbeInterval);) {
    const absl::Status status = store_.Read("default").status();
    if (status.ok() && !worked) LogInfo("ready again");
    if (!status.ok() && worked) LogError("not ready", {{"error", std::string(status.message())}});
    const MutexLock lock(mutex_);
    working_ = worked = status.ok();
    answered_at_ = SteadyClock::now();
  }
}

}  // namespace promised::server
