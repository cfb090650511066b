#include "server/service/open_calls.h"

namespace promised::server {
namespace {

absl::Status Stopping() { return absl::UnavailableError("the server is stopping"); }

}  // namespace

void OpenCalls::Add(const std::shared_ptr<OpenCall>& call) {
  std::unique_lock lock(mutex_);
  if (closed_) {
    lock.unlock();
    return call->Close(Stopping());
  }
  calls_.emplace(call.get(), call);
}

void OpenCalls::Remove(OpenCall* call) {
  const std::lock_guard lock(mutex_);
  calls_.erase(call);
}

void OpenCalls::CloseAll() {
  std::unique_lock lock(mutex_);
  closed_ = true;
  const auto calls = std::exchange(calls_, {});
  lock.unlock();
  for (const auto& [address, weak] : calls) {
    if (const std::shared_ptr<OpenCall> call = weak.lock()) call->Close(Stopping());
  }
}

}  // namespace promised::server
