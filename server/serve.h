#pragma once

#include <memory>

#include "absl/status/statusor.h"
#include "server/flags.h"
#include "server/store/store.h"

namespace promised::server {

absl::StatusOr<std::unique_ptr<Store>> OpenStore(const Flags& flags, int max_open_files);

// Wires the store, the service and its fronts, and runs until a signal tells it to stop. It must be
// called before any thread has started.
absl::Status Serve(Flags flags);

}  // namespace promised::server
