#include "server/monitoring/readiness.h"

#include <string>

#include "server/runtime/log.h"

namespace promised::server {
namespace {

constexpr std::chrono::milliseconds kProbeInterval{500};
constexpr std::chrono::seconds kLongestProbe{10};

}  // namespace

Readiness::Readiness(Store& store)
    : store_(store), thread_([this](const std::stop_token& stop) { Probe(stop); }) {}

absl::Status Readiness::status() const {
  if (thread_.get_stop_token().stop_requested()) {
    return absl::UnavailableError("the server is stopping");
  }
  const std::lock_guard lock(mutex_);
  if (working_ && SteadyClock::now() - answered_at_ < kLongestProbe) return absl::OkStatus();
  return absl::UnavailableError(working_ ? "the store does not answer"
                                         : "the store has failed; the server's log says how");
}

void Readiness::Stop() { thread_.request_stop(); }

void Readiness::Probe(const std::stop_token& stop) {
  std::unique_lock lock(mutex_);
  while (!stopped_.wait_for(lock, stop, kProbeInterval, [&] { return stop.stop_requested(); })) {
    const bool worked = working_;
    lock.unlock();
    const absl::Status status = store_.Read("default").status();
    if (status.ok() && !worked) LogInfo("ready again");
    if (!status.ok() && worked) LogError("not ready", {{"error", std::string(status.message())}});
    lock.lock();
    working_ = status.ok();
    answered_at_ = SteadyClock::now();
  }
}

}  // namespace promised::server
