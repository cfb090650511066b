#include "promised/internal/wake_batch.h"

#include <utility>

namespace promised::internal {
namespace {

constinit thread_local WakeBatch* open_batch = nullptr;

}  // namespace

WakeBatch::WakeBatch() { open_batch = this; }

WakeBatch::~WakeBatch() {
  open_batch = nullptr;
  for (auto& wake : wakes_) wake();
}

void WakeBatch::Flush() {
  if (open_batch == nullptr) return;
  for (auto& wake : std::exchange(open_batch->wakes_, {})) wake();
}

void WakeBatch::Wake(absl::AnyInvocable<void()> wake) {
  if (open_batch == nullptr) return wake();
  open_batch->wakes_.push_back(std::move(wake));
}

}  // namespace promised::internal
