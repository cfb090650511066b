#pragma once

// Removes settled promises that are past their retention and that no kept
// promise needs.
//
// A sweep passes over the history in revision order, and leaves behind each promise whose reference
// count is not zero. A commit that later lowers such a count marks the promise as released, and the
// next sweep checks it again. References point only to earlier settlements, so there are no cycles
// and counting finds all garbage.

#include <cstddef>
#include <optional>

#include "absl/status/statusor.h"
#include "core/engine/changes.h"
#include "server/store/store.h"

namespace promised::server {

struct Sweep {
  std::optional<engine::Changes> changes;
  // When the next sweep is due, which may be now. kNever means that none is until another promise
  // settles or is released.
  Time next = engine::kNever;
};

// Plans one commit that looks at about `limit` promises.
absl::StatusOr<Sweep> PlanSweep(StoreSnapshot& snapshot, Time now, engine::Duration retention,
                                std::size_t limit);

}  // namespace promised::server
