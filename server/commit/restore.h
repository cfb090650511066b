#pragma once

#include <memory>
#include <span>
#include <string>

#include "absl/status/statusor.h"
#include "core/engine/engine.h"
#include "server/commit/subscribers.h"
#include "server/store/store.h"

namespace promised::server {

// Builds a namespace's engine from the store. It reads the pending promises and
// the settled inputs of pending joins and steps, and no other history.
absl::StatusOr<std::unique_ptr<engine::Engine>> Restore(const std::string& name,
                                                        StoreSnapshot& snapshot);

// Whether the history and the tombstones still tell all that has happened since the header `seen`.
[[nodiscard]] bool CanCatchUp(const engine::Header& seen, const engine::Header& latest);

// Gives an engine, and its subscribers, the commits that other servers have made.
absl::Status CatchUp(engine::Engine& engine, StoreSnapshot& snapshot, Subscribers& subscribers);

}  // namespace promised::server
