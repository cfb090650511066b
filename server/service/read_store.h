#pragma once

#include <string>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "server/commit/context.h"

namespace promised::server {

// Runs `read` on a snapshot of the namespace `name`. Damage is logged and returned as DATA_LOSS,
// which clients do not retry. Call it only on a reader thread.
absl::Status ReadStore(Context& context, const std::string& name,
                       absl::FunctionRef<absl::Status(StoreSnapshot&)> read);

}  // namespace promised::server
