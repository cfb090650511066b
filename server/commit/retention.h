#pragma once

// Removes settled promises that are past their retention and that no kept
// promise needs.
//
// A sweep passes over the history in revision order, and leaves behind each promise whose reference
// count is not zero. A commit that later lowers such a count marks the promise as released, and the
// next sweep checks it again. References point only to earlier settlements, so there are no cycles
// and counting finds all garbage.

#include <cstddef>

#include "absl/status/statusor.h"
#include "core/engine/changes.h"
#include "server/store/store.h"

namespace promised::server {

// Plans one commit that looks at about `limit` promises, of those that settled by `expired`. Its
// header says when the next is due.
absl::StatusOr<engine::Changes> PlanSweep(StoreSnapshot& snapshot, Time expired, std::size_t limit);

}  // namespace promised::server
