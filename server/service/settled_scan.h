#pragma once

// Finds the next promises of a list in a store, through the index that makes that cheapest. Each
// call does a bounded amount of work, and gives up to `limit` that are selected.

#include <cstddef>
#include <string>

#include "absl/status/statusor.h"
#include "core/engine/pending_index.h"
#include "core/engine/selection.h"
#include "server/store/store.h"

namespace promised::server {

// These two find settled promises whose revisions are in `range`.
absl::StatusOr<engine::Run> ListSettledById(const engine::Selection& selection, RevisionRange range,
                                            const std::string& after, std::size_t limit,
                                            StoreSnapshot& snapshot);
absl::StatusOr<engine::Run> ListSettledByTime(const engine::Selection& selection,
                                              RevisionRange range, std::size_t limit,
                                              StoreSnapshot& snapshot);

// This uses no index. The engine has those for pending promises.
absl::StatusOr<engine::Run> ListPendingById(const engine::Selection& selection,
                                            const std::string& after, std::size_t limit,
                                            StoreSnapshot& snapshot);

}  // namespace promised::server
