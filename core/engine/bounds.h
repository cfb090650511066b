#pragma once

#include <cstddef>
#include <functional>
#include <limits>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "core/engine/record.h"
#include "core/engine/term.h"

namespace promised::engine {

// A step of the clock since the engine last ran. Durations in progress move with it, so that they
// keep their length.
struct ClockStep {
  Duration by{0};
  // A time on the old clock since which it is known to have run steadily. A duration that began
  // earlier may have begun before the clock went wrong, and a backward step must not shorten it.
  Time steady_since = kNever;
};

// What the server could have heard, by the namespace's clock. The defaults say that it has missed
// nothing.
struct Heard {
  // When the latest outage ended. Nobody could send a heartbeat during it, so a
  // silence that began earlier is counted again from a little after this.
  Time resumed_at = Time::min();
  // Calls that came after this may not have been run yet, so a silence is judged only up to here.
  Time through = kNever;
  // How much of the time since a moment the server has lost to stalls.
  std::function<Duration(Time)> stalled_since = [](Time) { return Duration::zero(); };
};

// What the server around an engine sets for one commit.
struct Bounds {
  // Commands that would leave more promises than this pending are refused.
  std::size_t max_pending = std::numeric_limits<std::size_t>::max();
  // Commands that would leave pending joins and suspended steps waiting for more promises than
  // this, all together, are refused.
  std::size_t max_links = std::numeric_limits<std::size_t>::max();
  // Commands that would leave the tags of pending promises taking more memory are refused.
  std::size_t max_tag_bytes = std::numeric_limits<std::size_t>::max();
  // False if this namespace would be one too many, so that every write must be refused.
  bool may_exist = true;
  // The most timers and deadlines to fire.
  std::size_t max_expiries = std::numeric_limits<std::size_t>::max();
  Heard heard;
  ClockStep step;
  // False if the engine was not given every settled ancestor of the parents that commands name.
  bool knows_ancestors = true;
  // The stored chunks of the journals that JournalNeededBy() names, by their numbers.
  absl::flat_hash_map<Sequence, Inputs> chunks;
  // The first unread messages of the topics that Engine::MailNeededBy() names, by their terms.
  absl::flat_hash_map<Term, std::vector<Record>> mail;
  // Whether the store lacks each id that Engine::RunIdsDueBy() names.
  absl::flat_hash_map<std::string, bool> run_ids;
  bool has_test_clock = false;
  // A send that would leave a topic with more unread messages than this is refused.
  std::size_t max_unread = std::numeric_limits<std::size_t>::max();
  // These are fixed limits of the API, which only tests change.
  std::uint32_t max_children = 1'000'000;
  std::size_t max_configured_queues = 10'000;
};

}  // namespace promised::engine
