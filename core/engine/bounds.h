#pragma once

#include <cstddef>
#include <limits>

#include "core/engine/record.h"

namespace promised::engine {

// What the server around an engine sets for one commit.
struct Bounds {
  // Commands that would leave more promises than this pending are refused.
  std::size_t max_pending = std::numeric_limits<std::size_t>::max();
  // The most timers and deadlines to fire.
  std::size_t max_expiries = std::numeric_limits<std::size_t>::max();
  // When the latest outage ended. Nobody could send a heartbeat during it, so a
  // silence that began earlier is counted again from a little after this.
  Time resumed_at = Time::min();
};

}  // namespace promised::engine
