#include "server/service/open_calls.h"
#include <vector>

namespace promised::server {
namespace {

absl::Status Stopping() { return absl::UnavailableError("the server is stopping"); }

}  // namespace

void OpenCalls::Add(const std::shared_ptr<OpenCall>& call, const Caller& caller) {
  MutexLock lock(mutex_);
  if (closed_ || caller->revoked()) {
    lock.unlock();
    return call->Close(caller->revoked() ? Revoked() : Stopping());
  }
  calls_.emplace(call.get(), Entry{call, caller});
}

void OpenCalls::Remove(OpenCall* call) {
  const MutexLock lock(mutex_);
  calls_.erase(call);
}

void OpenCalls::CloseAll() {
  MutexLock lock(mutex_);
  closed_ = true;
  const auto calls = std::exchange(calls_, {});
  lock.unlock();
  for (const auto& [address, entry] : calls) {
    if (const std::shared_ptr<OpenCall> call = entry.call.lock()) call->Close(Stopping());
  }
}

void OpenCalls::CloseRevoked() {
  std::vector<std::weak_ptr<OpenCall>> revoked;
  MutexLock lock(mutex_);
  for (const auto& [address, entry] : calls_) {
    if (entry.caller->revoked()) revoked.push_back(entry.call);
  }
  lock.unlock();
  for (const std::weak_ptr<OpenCall>& weak : revoked) {
    if (const std::shared_ptr<OpenCall> call = weak.lock()) call->Close(Revoked());
  }
}

}  // namespace promised::server
