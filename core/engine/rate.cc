#include "core/engine/rate.h"

#include <algorithm>
#include <ranges>

namespace promised::engine {
namespace {

// This bounds what is stored for a rate, however many leases it allows.
constexpr int kBurstsPerPeriod = 32;

}  // namespace

std::uint32_t Rate::Room(const Bursts& bursts, Time now) const {
  std::uint32_t left = count;
  for (const Burst& burst : bursts) {
    if (burst.latest + period > now) left -= std::min(left, burst.count);
  }
  return left;
}

Time Rate::AllowsOneAt(const Bursts& bursts) const {
  std::uint64_t counted = 0;
  for (const Burst& burst : std::views::reverse(bursts)) {
    counted += burst.count;
    if (count != 0 && counted >= count) return burst.latest + period;
  }
  return Time::min();
}

void Rate::Count(std::uint32_t leases, Time now, Bursts& bursts) const {
  std::erase_if(bursts, [&](const Burst& burst) { return burst.latest + period <= now; });
  if (bursts.empty() || now >= bursts.back().first + period / kBurstsPerPeriod) {
    bursts.push_back({now, now});
  }
  bursts.back().latest = std::max(bursts.back().latest, now);
  bursts.back().count += leases;
}

void MoveBursts(Bursts& bursts, Duration by) {
  for (Burst& burst : bursts) burst = {burst.first + by, burst.latest + by, burst.count};
}

}  // namespace promised::engine
