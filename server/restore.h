#pragma once

#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "core/engine/engine.h"
#include "server/store/store.h"

namespace promised::server {

// Builds a namespace's engine from the store. It reads the pending promises and
// the settled inputs of pending joins and steps, and no other history.
absl::StatusOr<std::unique_ptr<engine::Engine>> Restore(const std::string& name,
                                                        Snapshot& snapshot);

}  // namespace promised::server
