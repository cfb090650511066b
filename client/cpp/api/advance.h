#pragma once

#include <variant>

#include "absl/time/time.h"
#include "client/cpp/api/connection.h"
#include "client/cpp/rpc/callback.h"
#include "promised/advance_options.h"

namespace promised::remote {

// Moves the namespace's time by a duration or to a time, once the operations that the connection
// has been given so far are answered. Any thread.
void Advance(Connection& connection, std::variant<absl::Duration, absl::Time> goal,
             const AdvanceOptions& options, Callback<absl::Time> done);

}  // namespace promised::remote
