#pragma once

#include <semaphore.h>

#include <optional>
#include <utility>

#include "absl/status/statusor.h"
#include "promised/internal/wake_batch.h"
#include "promised/loop.h"

namespace promised::remote {

// Calls `start` with a Callback<T>, and blocks until that is called. `what` names the public call.
//
// A POSIX semaphore wakes the caller without its having to take a lock that the waker still holds,
// and may be destroyed as soon as the wait returns.
template <typename T, typename Start>
absl::StatusOr<T> Block(const char* what, Start start) {
  CheckMayBlock(what);
  struct Slot {
    Slot() { sem_init(&filled, 0, 0); }
    ~Slot() { sem_destroy(&filled); }

    sem_t filled;
    std::optional<absl::StatusOr<T>> result;
  } slot;
  start([&slot](absl::StatusOr<T> result) {
    slot.result.emplace(std::move(result));
    internal::WakeBatch::Wake([&slot] { sem_post(&slot.filled); });
  });
  while (sem_wait(&slot.filled) != 0) {
    // A signal interrupted the wait.
  }
  return *std::move(slot.result);
}

}  // namespace promised::remote
