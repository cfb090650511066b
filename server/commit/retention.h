#pragma once

// Removes settled promises that are past their retention and that no kept
// promise needs.
//
// A sweep passes over the history in revision order. A promise that is still
// held when it is passed stays behind. Whatever later takes a hold from such a
// promise marks it as released, and the next sweep looks at it again. Holds
// point only at settled promises, and from those only at earlier ones, so
// counting them finds all garbage.

#include <cstddef>
#include <optional>

#include "absl/status/statusor.h"
#include "core/engine/changes.h"
#include "server/store/store.h"

namespace promised::server {

struct Sweep {
  std::optional<engine::Changes> changes;
  // When there is more to do, which may be at once. kNever means not until
  // another promise settles or is released.
  Time next = engine::kNever;
};

// Plans one commit that looks at about `limit` promises.
absl::StatusOr<Sweep> PlanSweep(Snapshot& snapshot, Time now, engine::Duration retention,
                                std::size_t limit);

}  // namespace promised::server
