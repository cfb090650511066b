#pragma once

// Removes settled promises that are past their retention and that no kept
// promise needs.
//
// A sweep passes over the history in revision order, and leaves behind each promise whose reference
// count is not zero. A commit that later lowers such a count marks the promise as released, and the
// next sweep checks it again. References point only to earlier settlements, so there are no cycles
// and counting finds all garbage.
//
// A sweep also leaves behind a child whose parent it has not passed. When it passes the parent, it
// marks the children as released. So it is with the items that their owner keeps, and with the
// operations of a round, which are released when the sweep passes the restart that ended it.

#include <cstddef>

#include "absl/container/flat_hash_set.h"
#include "absl/status/statusor.h"
#include "core/engine/engine.h"
#include "server/store/store.h"

namespace promised::server {

// Plans one commit that looks at about `limit` promises, of those that settled by `expired`. Its
// header says when the next is due.
absl::StatusOr<engine::Changes> PlanSweep(const engine::Engine& engine, StoreSnapshot& snapshot,
                                          Time expired, std::size_t limit);

// Adds to `changes` the drop of each candidate that only other such candidates reference, and
// returns the rest. The candidates are in revision order. If `kept` is given, the promises with
// those numbers stay too, and so do the parent and the items of any candidate that stays.
absl::StatusOr<Records> DropUnreferenced(
    Records candidates, StoreSnapshot& snapshot, engine::Changes& changes,
    const absl::flat_hash_set<engine::Sequence>* kept = nullptr);

// No sweep will pass a restart that `changes` deletes, so this releases the operations and the
// messages that were left behind for the round that it ended.
absl::Status ReleaseEndedRounds(const engine::Engine& engine, StoreSnapshot& snapshot,
                                engine::Changes& changes);

// Whether the promise is a child of a run whose undos may still need it.
bool AwaitsUndo(const Record& record, const engine::Engine& engine);

// Null unless the promise has a parent that is pending, and has not restarted since it was made.
const Record* PendingParentOf(const Record& record, const engine::Engine& engine);

}  // namespace promised::server
