#pragma once

// What `promisectl bench` runs. Each goes through the public client, checks all that it is given,
// and needs a thread with no Loop.

#include <cstdint>

#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "client/promisectl/bench/figures.h"
#include "client/promisectl/bench/tally.h"
#include "promised/client_options.h"

namespace promised::bench {

struct Settings {
  ClientOptions client;
  Extent extent;
  std::uint32_t callers = 64;
  // With more than one, the callers are spread over NAME-1, NAME-2 and so on.
  std::uint32_t namespaces = 1;
  // How long Latency lets everything go idle before each sample.
  absl::Duration pause;
};

// Lifecycles, each caller awaiting one answer at a time. The callers are spread over the servers.
absl::StatusOr<Figures> Callers(const Settings& settings);
// Lifecycles through a full Pipeline. A resolve is sent once its create is answered.
absl::StatusOr<Figures> Bulk(const Settings& settings);
// From a resolve to its waiter on another connection, one at a time.
absl::StatusOr<Figures> Latency(const Settings& settings);
// Steps that are submitted, answered by a worker, and awaited, many at a time.
absl::StatusOr<Figures> Steps(const Settings& settings);

// These two take their size from Extent::count.

// From a resolve to the last of many waits on that promise.
absl::StatusOr<Figures> FanOut(const Settings& settings);
// Making a join of many inputs, resolving them, and reading its result.
absl::StatusOr<Figures> FanIn(const Settings& settings);

}  // namespace promised::bench
