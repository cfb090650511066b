#include "server/commit/run_batch.h"

#include <utility>

#include "core/checks/invariant.h"
#include "core/checks/status_macros.h"
#include "server/commit/ancestors.h"
#include "server/commit/prefetch.h"
#include "server/commit/store_failure.h"

namespace promised::server {
namespace {

// No namespace keeps a thread from the others for longer than this many timers take.
constexpr std::size_t kTurnExpiries = 10'000;

// What the engine is to run, and what it needs from the store for that.
struct Plan {
  void Take(const std::vector<Job>& jobs, const engine::Engine& engine) {
    commands = Batch::NextCommands(jobs);
    unknown = engine.Unknown(commands);
  }

  std::vector<const engine::Command*> commands;
  std::vector<std::string_view> unknown;  // The ids that they name, and the engine lacks.
  Records known;                          // The settled promises among those.
  // The places of the commands that have been taken out, in order, with their errors.
  std::vector<std::pair<std::ptrdiff_t, absl::Status>> damaged;
};

absl::StatusOr<Replica::Begun> BeginFor(Replica& replica, std::vector<Job>& jobs, JobQueue& queue,
                                        Plan& plan) {
  plan.Take(jobs, replica.engine());
  const auto planned_on = replica.edition();
  // These would otherwise need a commit of their own.
  const auto take_latecomers = [&]() -> std::optional<PrefetchHint::Ids> {
    if (queue.empty()) return std::nullopt;
    jobs = queue.Take(std::move(jobs));
    plan.Take(jobs, replica.engine());
    return plan.unknown;
  };
  PROMISED_ASSIGN_OR_RETURN(Replica::Begun begun,
                            replica.Begin({.ids = plan.unknown, .after_waiting = take_latecomers}));
  const absl::Status room = begun.transaction->CheckRoom();
  if (!room.ok()) {
    // Heartbeats are among what is refused.
    replica.context().stalls.NoteOutage(replica.clock().Monotonic());
    RefuseGrowth(jobs, room);
  }
  if (!room.ok() || planned_on != replica.edition()) plan.Take(jobs, replica.engine());
  return begun;
}

// Takes out the commands that need a record which cannot be read. They fail alone, so that one
// damaged record does not stop a whole namespace.
void TakeOutDamaged(Plan& plan, const engine::Engine& engine, StoreSnapshot& snapshot) {
  std::ptrdiff_t place = 0;
  for (const engine::Command* command : std::exchange(plan.commands, {})) {
    const absl::Status status = snapshot.FindSettled(engine.Unknown({&command, 1})).status();
    absl::IsDataLoss(status) ? plan.damaged.push_back({place, status})
                             : plan.commands.push_back(command);
    ++place;
  }
}

absl::Status ReadFor(Plan& plan, const Replica& replica, const Replica::Begun& begun,
                     engine::Bounds& bounds) {
  const engine::Engine& engine = replica.engine();
  StoreSnapshot& snapshot = begun.snapshot();
  absl::StatusOr<Records> known = snapshot.FindSettled(plan.unknown);
  if (absl::IsDataLoss(known.status())) {
    TakeOutDamaged(plan, engine, snapshot);
    LogFailure("a namespace is damaged", replica.name(), known.status());
    known = snapshot.FindSettled(engine.Unknown(plan.commands));
  }
  PROMISED_ASSIGN_OR_RETURN(plan.known, std::move(known));
  const absl::StatusOr<bool> ancestors = ReadAncestors(plan.commands, engine, snapshot, plan.known);
  if (!absl::IsDataLoss(ancestors.status())) PROMISED_RETURN_IF_ERROR(ancestors.status());
  bounds.knows_ancestors = ancestors.value_or(false);
  PROMISED_RETURN_IF_ERROR(Prefetch(plan.commands, engine, snapshot, bounds));
  return LookUpRunIds(engine, begun.time.now, snapshot, bounds);
}

}  // namespace

absl::StatusOr<Batch> RunBatch(Replica& replica, std::vector<Job>& jobs, JobQueue& queue) {
  Plan plan;
  PROMISED_ASSIGN_OR_RETURN(const Replica::Begun begun, BeginFor(replica, jobs, queue, plan));
  engine::Bounds bounds = replica.Room();
  bounds.max_expiries = kTurnExpiries;
  replica.clock().BeforeRun(begun.time, replica.header(), queue.FirstArrival(jobs), bounds);
  PROMISED_RETURN_IF_ERROR(ReadFor(plan, replica, begun, bounds));

  Invariant(replica.header().commits == begun.snapshot().header().commits,
            "the engine runs on the latest commit");
  engine::Effects effects =
      replica.engine().Run(plan.commands, std::move(plan.known), begun.time.now, bounds);
  Batch batch{.began = Metrics::Now()};
  if (effects.changes) {
    batch.changes = std::make_shared<engine::Changes>(*std::move(effects.changes));
    PROMISED_ASSIGN_OR_RETURN(batch.staged, replica.Stage(*begun.transaction, batch.changes));
    batch.levels = NamespaceStats::LevelsOf(replica.engine());
  }
  batch.header = replica.header();
  replica.clock().AfterRun(begun.time, batch.header);
  if (effects.overdue) return batch;
  for (const auto& [place, why] : plan.damaged) {
    effects.answers.insert(effects.answers.begin() + place, engine::Answer{.status = why});
  }
  batch.Take(jobs, std::move(effects.answers));
  return batch;
}

}  // namespace promised::server
