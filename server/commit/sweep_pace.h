#pragma once

// How much each sweep of a namespace checks, and whether a pause follows it.
//
// Sweeps check twice as many promises as settle, so retention keeps up with any load. Each sweep
// also makes a checkpoint, whose cost does not depend on what it drops, so a busy namespace does
// that work in few sweeps.

#include <algorithm>
#include <chrono>
#include <cstddef>

namespace promised::server {

class SweepPace {
 public:
  static constexpr std::chrono::milliseconds kPause{250};
  static constexpr std::size_t kLeast = 1'000;
  static constexpr std::size_t kMost = 50'000;

  void OnSettled(std::size_t count) { owed_ += 2 * count; }

  // The number of promises that the next sweep may check.
  [[nodiscard]] std::size_t limit() const { return std::min(kLeast + owed_, kMost); }

  // Records a sweep that passed so many revisions, and returns whether to pause. A quiet namespace
  // that is behind does not pause, and nor does a busy one that has yet to do what it owes.
  [[nodiscard]] bool OnSwept(std::size_t passed, bool is_behind) {
    const bool was_busy = owed_ >= kLeast;
    owed_ = is_behind ? owed_ - std::min(owed_, passed) : 0;
    return !is_behind || (was_busy && owed_ == 0);
  }

 private:
  std::size_t owed_ = 0;
};

}  // namespace promised::server
