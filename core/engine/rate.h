#pragma once

#include <cstdint>
#include <vector>

#include "core/engine/record.h"

namespace promised::engine {

// Leases that were granted close together. They count until a period after the latest, so a rate is
// never exceeded, and is undershot by at most the span of one burst in each period.
struct Burst {
  Time first;
  Time latest;
  std::uint32_t count = 0;

  bool operator==(const Burst&) const = default;
};

using Bursts = std::vector<Burst>;  // Oldest first.

// At most `count` leases in any stretch of time as long as `period`.
struct Rate {
  // How many more it allows at `now`. It must be a limit.
  [[nodiscard]] std::uint32_t Room(const Bursts& bursts, Time now) const;
  // The first time at which it allows one more.
  [[nodiscard]] Time AllowsOneAt(const Bursts& bursts) const;
  void Count(std::uint32_t leases, Time now, Bursts& bursts) const;

  bool operator==(const Rate&) const = default;

  std::uint32_t count = 0;  // Zero for no limit.
  Duration period{0};
};

// Follows a step of the clock.
void MoveBursts(Bursts& bursts, Duration by);

}  // namespace promised::engine
