#pragma once

#include <memory>
#include <span>
#include <string>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "core/engine/engine.h"
#include "server/store/store.h"

namespace promised::server {

// Builds a namespace's engine from the store. It reads the pending promises and
// the settled inputs of pending joins and steps, and no other history.
absl::StatusOr<std::unique_ptr<engine::Engine>> Restore(const std::string& name,
                                                        StoreSnapshot& snapshot);

// Gives an engine the commits that other servers have made, none of whose
// settlements may have been swept or deleted. `publish` gets those, in order.
absl::Status CatchUp(engine::Engine& engine, StoreSnapshot& snapshot,
                     absl::FunctionRef<void(Records)> publish);

}  // namespace promised::server
