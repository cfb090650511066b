#pragma once

#include "absl/status/statusor.h"
#include "core/engine/engine.h"
#include "server/store/store.h"

namespace promised::server {

// If a command may give a parent to a promise that has children, the engine must look for a ring
// among that parent's ancestors. This adds those that have settled to `known`, which has the
// settled promises that the commands name. Returns false if it gave up, after a thousand
// generations.
absl::StatusOr<bool> ReadAncestors(engine::Commands commands, const engine::Engine& engine,
                                   StoreSnapshot& snapshot, Records& known);

}  // namespace promised::server
