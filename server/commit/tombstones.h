#pragma once

// A server learns that a promise has settled from the history. If the promise is deleted first, a
// tombstone tells the server to forget it, and spares it loading the whole namespace afresh.
//
// A tombstone has a promise's kind and age, and nothing that a user wrote. Those of one
// deletion are stored as one list of inputs, under a number that no promise reaches. They are
// written only for recent settlements, and kept only for the latest deletions.

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "core/engine/engine.h"
#include "server/store/store.h"

namespace promised::server {

// Adds the tombstones of `deletion.dropped` to that commit, whose header has the time.
void AddTombstones(engine::Changes& deletion);

// Whether all that has been deleted since `seen` had settled by then, or has a tombstone.
[[nodiscard]] bool TombstonesCover(const engine::Header& seen, const engine::Header& latest);

// Has the engine forget the promises that it holds as pending and that have been deleted. Returns
// their ids.
absl::StatusOr<std::vector<std::string>> ForgetDeleted(engine::Engine& engine,
                                                       StoreSnapshot& snapshot);

}  // namespace promised::server
