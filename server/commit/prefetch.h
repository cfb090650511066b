#pragma once

// What a batch needs from the store, besides the settled promises that it names: the chunks of the
// journals that it rewrites, the messages that it may take, and whether the ids that its schedules
// want are free.

#include "absl/status/status.h"
#include "core/engine/engine.h"
#include "server/store/store.h"

namespace promised::server {

// Whether there is any. It can be read only once the commits that wrote it are durable.
[[nodiscard]] bool NeedsPrefetch(engine::Commands commands, const engine::Engine& engine);

// Fills in `bounds`. What is damaged is left out, and fails only the command that needs it.
absl::Status Prefetch(engine::Commands commands, const engine::Engine& engine,
                      StoreSnapshot& snapshot, engine::Bounds& bounds);

// Fills in `bounds.run_ids`. Unlike the rest, this may be read while commits are staged.
absl::Status LookUpRunIds(const engine::Engine& engine, Time now, StoreSnapshot& snapshot,
                          engine::Bounds& bounds);

}  // namespace promised::server
