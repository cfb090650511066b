#pragma once

#include <string>

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "server/commit/context.h"

namespace promised::server {

// Runs `read` on a snapshot of the namespace `name`. Damage is logged, and stays
// DATA_LOSS, so that no caller tries for ever. Only among the readers.
absl::Status ReadStore(Context& context, const std::string& name,
                       absl::FunctionRef<absl::Status(Snapshot&)> read);

}  // namespace promised::server
