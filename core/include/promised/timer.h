#pragma once

// Promises that settle with time, on the clock of the calling thread's loop. A timer that nothing
// can observe any more is removed, so the loser of a race does not keep the loop running.

#include <utility>

#include "absl/time/time.h"
#include "promised/join.h"
#include "promised/promise.h"

namespace promised {

// Fulfils once `duration` has passed. With zero or less, it still waits for the microtasks.
[[nodiscard]] Promise<void> Delay(absl::Duration duration);

namespace internal {

// Runs `task` after `delay`. The result cancels it.
Task StartTimer(absl::Duration delay, Task task);

}  // namespace internal

// Settles as `promise` does, or rejects with TimeoutError if `limit` passes first. That does not
// stop the work behind `promise`, though its producer can notice through Deferred::OnUnobserved.
template <typename T>
[[nodiscard]] Promise<T> Timeout(Promise<T> promise, absl::Duration limit) {
  const Deferred<T> expiry;
  expiry.OnUnobserved(internal::StartTimer(limit, [expiry] { expiry.Reject(TimeoutError()); }));
  return Race(std::move(promise), expiry.promise());
}

}  // namespace promised
