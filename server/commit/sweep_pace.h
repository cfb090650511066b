#pragma once

// How many promises each sweep of a namespace checks, and whether a pause follows it.
//
// Each settlement adds two promises to a debt that sweeps work off, so retention keeps up with any
// load. A sweep that drops anything also makes a checkpoint, which has a large fixed cost. So under
// load the sweeps pause whenever the debt is paid, even if more promises have expired.

#include <algorithm>
#include <chrono>
#include <cstddef>

namespace promised::server {

class SweepPace {
 public:
  static constexpr std::chrono::milliseconds kPause{250};
  // The bounds of a sweep's limit.
  static constexpr std::size_t kLeast = 1'000;
  static constexpr std::size_t kMost = 50'000;

  void OnSettled(std::size_t count) { debt_ += 2 * count; }

  // The number of promises that the next sweep may check.
  [[nodiscard]] std::size_t limit() const { return std::min(kLeast + debt_, kMost); }

  // Records a sweep that passed so many revisions, and returns whether to pause. `is_behind` says
  // that it left work which is due.
  [[nodiscard]] bool OnSwept(std::size_t passed, bool is_behind) {
    const bool under_load = debt_ >= kDebtUnderLoad;
    debt_ = is_behind ? debt_ - std::min(debt_, passed) : 0;
    return !is_behind || (under_load && debt_ == 0);
  }

 private:
  // With a smaller debt than this, the namespace has time to clear its backlog without a pause.
  static constexpr std::size_t kDebtUnderLoad = 1'000;

  std::size_t debt_ = 0;
};

}  // namespace promised::server
