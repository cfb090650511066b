#include "core/engine/queue_settings.h"

#include <algorithm>
#include <limits>

namespace promised::engine {

std::size_t QueueSettings::Room(std::size_t leased, Time now) const {
  if (paused || IsFull(leased)) return 0;
  const std::size_t room =
      concurrency == 0 ? std::numeric_limits<std::size_t>::max() : concurrency - leased;
  return rate.count == 0 ? room : std::min<std::size_t>(room, rate.Room(bursts, now));
}

Time QueueSettings::NextRelief(Time now) const {
  for (const Burst& burst : bursts) {
    if (burst.latest + rate.period > now) return burst.latest + rate.period;
  }
  return kNever;
}

std::uint32_t QueueSettings::HighestVersion(Time now) const {
  std::uint32_t highest = 0;
  for (const Presence& presence : presences) {
    if (presence.until > now) highest = std::max(highest, presence.version);
  }
  return highest;
}

Time QueueSettings::NextAbsence(Time now) const {
  Time next = kNever;
  for (const Presence& presence : presences) {
    if (presence.until > now) next = std::min(next, presence.until);
  }
  return next;
}

}  // namespace promised::engine
