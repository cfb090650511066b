#pragma once

// Plans the commits that erase promises on request. Deleting is retention, now: it drops records
// just as a sweep does, and leaves those that a kept promise needs. It also leaves the ancestors of
// whatever it skips, so that a repeat still finds that.

#include <cstddef>
#include <optional>
#include <span>
#include <string>

#include "absl/status/statusor.h"
#include "core/engine/engine.h"
#include "server/store/store.h"

namespace promised::server {

struct DeletionPlan {
  engine::Affected affected;
  // Nothing for a dry run, or if there is nothing to delete.
  std::optional<engine::Changes> changes;
};

// `engine` and `snapshot` are at the same commit. A plan with changes has altered the engine's
// counts of children, so it must be committed. A failure has altered nothing.
// `unsent` are answers that have yet to be given their values, which therefore stay.
absl::StatusOr<DeletionPlan> PlanDeletion(const engine::Delete& deletion,
                                          std::span<const engine::Answer> unsent, std::size_t most,
                                          engine::Engine& engine, StoreSnapshot& snapshot);

// Once this is committed, the engine must be restored afresh.
absl::StatusOr<DeletionPlan> PlanDeletion(const engine::DeleteNamespace& deletion,
                                          const std::string& name, const engine::Header& header);

}  // namespace promised::server
