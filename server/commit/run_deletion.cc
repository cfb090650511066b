#include "server/commit/run_deletion.h"

#include <algorithm>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "server/commit/deletion.h"
#include "server/commit/store_failure.h"
#include "server/commit/tombstones.h"
#include "server/runtime/log.h"

namespace promised::server {
namespace {

absl::Status CommitPlan(Replica& replica, Replica::Begun begun, DeletionPlan& plan) {
  const engine::Header before = replica.header();
  engine::Changes& changes = *plan.changes;
  const bool whole = changes.header.vacant();
  // Like a new namespace, a deleted one has no time of its own, and so need not follow steps.
  if (!whole) changes.header.clock = std::max(begun.time.now, before.clock);
  if (replica.context().store.is_shared()) AddTombstones(changes);
  PROMISED_RETURN_IF_ERROR(replica.Commit(*begun.transaction, changes));
  begun.transaction.reset();
  LogInfo(whole ? "deleted a namespace" : "deleted promises",
          {{"namespace", replica.name()}, {"count", absl::StrCat(plan.affected.count)}});
  if (whole) {
    // The engine still has the pending promises. It is replaced as any other server's is.
    replica.engine().set_header(before);
    PROMISED_RETURN_IF_ERROR(replica.Refresh());
  }
  replica.state().CountDeleted(plan.affected.count);
  return absl::OkStatus();
}

}  // namespace

bool AwaitsDeletion(const Job& job) {
  return job.answered.size() < job.commands.size() &&
         engine::IsDeletion(job.commands[job.answered.size()]);
}

absl::Status RunDeletion(Replica& replica, Job& job) {
  PROMISED_ASSIGN_OR_RETURN(Replica::Begun begun, replica.Begin());
  if (replica.engine().HasTimesToFire() || !replica.clock().AllowsPlannedCommit(begun.time)) {
    return absl::OkStatus();
  }
  const engine::Command& command = job.commands[job.answered.size()];
  StoreSnapshot& snapshot = begun.snapshot();
  const auto* some = std::get_if<engine::Delete>(&command);
  absl::StatusOr<DeletionPlan> plan =
      some != nullptr ? PlanDeletion(*some, job.answered, replica.context().options.max_deleted,
                                     replica.engine(), snapshot)
                      : PlanDeletion(std::get<engine::DeleteNamespace>(command), replica.name(),
                                     snapshot.header());
  if (absl::IsUnavailable(plan.status())) return plan.status();
  if (absl::IsDataLoss(plan.status())) {
    LogFailure("a namespace is damaged", replica.name(), plan.status());
  }
  if (plan.ok() && plan->changes) {
    PROMISED_RETURN_IF_ERROR(CommitPlan(replica, std::move(begun), *plan));
  }
  job.answered.push_back({.status = plan.status()});
  if (plan.ok()) job.answered.back().affected = engine::Shared(std::move(plan->affected));
  if (job.answered.size() == job.commands.size()) job.arrived = engine::kNever;
  return absl::OkStatus();
}

}  // namespace promised::server
