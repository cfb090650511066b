#pragma once

#include <vector>

#include "absl/functional/any_invocable.h"

namespace promised::internal {

// Puts off the wake-ups that a thread causes while it hands out many results. A thread that is
// woken for the first would often preempt this one, and then sleep again for each of the rest.
// Batches do not nest.
class WakeBatch {
 public:
  WakeBatch();
  WakeBatch(const WakeBatch&) = delete;
  WakeBatch& operator=(const WakeBatch&) = delete;
  ~WakeBatch();

  // Runs `wake` when the calling thread's batch ends, or now if it has none.
  static void Wake(absl::AnyInvocable<void()> wake);
  // Runs the wake-ups that the calling thread has put off so far.
  static void Flush();

 private:
  std::vector<absl::AnyInvocable<void()>> wakes_;
};

}  // namespace promised::internal
