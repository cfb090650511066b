#include "server/commit/commit_loop.h"

#include <algorithm>
#include <chrono>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/checks/invariant.h"
#include "core/checks/status_macros.h"
#include "proto/rules/duration.h"
#include "server/commit/ancestors.h"
#include "server/commit/deletion.h"
#include "server/commit/prefetch.h"
#include "server/commit/restore.h"
#include "server/commit/retention.h"
#include "server/commit/store_failure.h"
#include "server/commit/tombstones.h"
#include "server/runtime/log.h"
#include "server/runtime/signature.h"

namespace promised::server {
namespace {

using std::chrono::milliseconds;

// The engine runs no further ahead of the disk than this, so that batches grow when it is slow.
// Other namespaces share the write of these commits, so the limits also bound their wait.
constexpr std::size_t kBatchesInFlight = 8;
constexpr std::size_t kCommandsInFlight = 4'000;
constexpr std::size_t kBytesInFlight = std::size_t{16} << 20;

// No namespace keeps a thread from the others for longer than this many timers take.
constexpr std::size_t kTurnExpiries = 10'000;

// After a failure, jobs are refused for this long before the store is tried.
constexpr milliseconds kFailureBackOff{200};

// Jobs fail if other servers keep the namespace locked for this long.
constexpr milliseconds kLongestBusy{10'000};

// A sweep that meets damage tries again after this long.
constexpr milliseconds kDamageBackOff{60'000};

// The indexes of the commands that need a record which cannot be read, in order, with their errors.
using Damaged = std::vector<std::pair<std::ptrdiff_t, absl::Status>>;

// Removes those commands from `commands`. They fail alone, so that one damaged record does not stop
// a whole namespace.
Damaged TakeOutDamaged(std::vector<const engine::Command*>& commands, const engine::Engine& engine,
                       StoreSnapshot& snapshot) {
  Damaged damaged;
  std::ptrdiff_t place = 0;
  for (const engine::Command* command : std::exchange(commands, {})) {
    const absl::Status status = snapshot.FindSettled(engine.Unknown({&command, 1})).status();
    absl::IsDataLoss(status) ? damaged.push_back({place, status}) : commands.push_back(command);
    ++place;
  }
  return damaged;
}

}  // namespace

NamespaceStats CommitLoop::stats() const {
  const MutexLock lock(published_mutex_);
  return stats_;
}

engine::Digest CommitLoop::secret() const {
  const MutexLock lock(published_mutex_);
  return secret_;
}

std::optional<NamespaceStats> CommitLoop::ReleaseIfIdleSince(Time time) {
  const MutexLock lock(published_mutex_);
  if (stats_.pending > 0 || last_turn_.load() >= time || in_outage_) return std::nullopt;
  kept_ = false;
  return std::exchange(stats_, {});
}

bool CommitLoop::Keep() {
  if (kept_.exchange(true)) return false;
  owner_.Keep(name_);
  return true;
}

absl::Status CommitLoop::Start() {
  PROMISED_RETURN_IF_ERROR(Refresh());
  RequestTurn();
  return absl::OkStatus();
}

void CommitLoop::Submit(Job job) {
  queue_.Add(std::move(job));
  RequestTurn();
}

void CommitLoop::TakeTurn() {
  const Time now = Now();
  last_turn_ = now;
  if (!failure_.ok() && now < failed_at_ + kFailureBackOff) {
    for (Job& job : queue_.Take()) job.Refuse(StoreUnavailable(failure_));
  } else {
    std::vector<Job> jobs;
    absl::Status status = Work(jobs);
    // Another server has the namespace, which is a failure only if it lasts.
    busy_since_ = absl::IsAborted(status) ? std::min(busy_since_, Now()) : engine::kNever;
    if (absl::IsAborted(status) && Now() - busy_since_ < kLongestBusy) status = absl::OkStatus();
    if (!status.ok()) {
      Fail(status, std::exchange(jobs, {}));
    } else if (in_outage_.exchange(false)) {
      failure_ = status;
    } else if (!std::exchange(failure_, status).ok()) {
      LogInfo("a namespace is served again", {{"namespace", name_}});
    }
    queue_.PutBack(std::move(jobs));
  }
  RunAfterTurn();
  hearing_.OnBusy(now, Now());

  // The end of a sync brings the next turn.
  if (!HasRoomInFlight()) return;
  if (in_outage_) {
    if (kept_) owner_.RetryLater(name_);
  } else if (!engine_) {
    RequestTurnBy(Now() + kFailureBackOff);
  } else if (const Time due = std::min({NextRun(), NextSweep(), rate_relief_});
             due != engine::kNever) {
    RequestTurnBy(due);
  }
  if (!queue_.empty()) RequestTurn();
}

absl::Status CommitLoop::Work(std::vector<Job>& jobs) {
  // 1. Answer the batches whose syncs have ended.
  const bool was_in_flight = !in_flight_.empty();
  PROMISED_RETURN_IF_ERROR(AnswerBatches(Syncs::kDone));
  if (!HasRoomInFlight()) return absl::OkStatus();

  // 2. Run the next batch, with the timers that are due, and stage its commit.
  jobs = queue_.Take();
  if (const Time due = engine_ ? NextRun() : Time::min(); !jobs.empty() || due <= Now()) {
    PROMISED_RETURN_IF_ERROR(RunBatch(jobs));
    // 3. Leave the sync to another thread, unless what follows needs its outcome.
    const Batch& batch = in_flight_.back();
    const bool await = !jobs.empty() || ShouldAwait(batch);
    if (!await && batch.staged) context_.syncer.Add(batch.staged, weak_from_this());
    if (await && jobs.empty() && batch.staged && !batch.reads_engine()) {
      // The leases that the batch has made possible share its sync.
      WakeWorkers();
      jobs = queue_.Take();
      if (!jobs.empty()) PROMISED_RETURN_IF_ERROR(RunBatch(jobs));
    }
    PROMISED_RETURN_IF_ERROR(AnswerBatches(await ? Syncs::kAwaited : Syncs::kDone));
  } else if (!was_in_flight) {
    PROMISED_RETURN_IF_ERROR(Refresh());
  }

  // 4. Deletions and sweeps read the store, so they commit with nothing in flight.
  if (!jobs.empty()) PROMISED_RETURN_IF_ERROR(CommitDeletion(jobs.front()));
  WakeWorkers();
  if (NextSweep() > Now()) return absl::OkStatus();
  PROMISED_RETURN_IF_ERROR(AnswerBatches(Syncs::kAwaited));
  PROMISED_RETURN_IF_ERROR(Sweep());
  // A sweep first catches up with other servers, whose commits may have queued steps.
  WakeWorkers();
  return absl::OkStatus();
}

bool CommitLoop::HasRoomInFlight() const {
  std::size_t commands = 0;
  std::size_t bytes = 0;
  for (const Batch& batch : in_flight_) {
    commands += batch.answers.size();
    bytes += batch.bytes;
  }
  return in_flight_.size() < kBatchesInFlight && commands < kCommandsInFlight &&
         bytes < kBytesInFlight;
}

bool CommitLoop::ShouldAwait(const Batch& batch) {
  if (batch.reads_engine()) return true;
  return batch.staged && context_.syncer.IsOnlyUser(*this) && in_flight_.size() == 1 &&
         batch.answers.size() < context_.options.pipelined_commands && queue_.empty();
}

Time CommitLoop::ToMonotonic(Time time) const {
  if (time == engine::kNever) return time;
  return context_.clock.ToMonotonic(time - engine_->header().advanced);
}

Time CommitLoop::NextRun() const {
  if (must_run_ || steps_.IsBehind(context_.clock.state())) return Now();
  // A commit by another server may have taken the namespace's clock past a time that is due.
  const auto when = [this](Time due) {
    return due <= engine_->header().clock ? Now() : ToMonotonic(due);
  };
  return std::min(when(std::min(engine_->NextDue(), engine_->queues().NextRelief())),
                  std::max(when(engine_->NextVerdict()), hearing_.doubtful_until()));
}

Time CommitLoop::NextSweep() const {
  const StoreClock& clock = context_.clock;
  const engine::Header& header = engine_->header();
  // A sweep also records that the clock has run steadily past the time that it stepped back from.
  const Time due = std::min(clock.ToMonotonic(clock.ExpiryOf(header.sweep_from)),
                            ToMonotonic(header.before_stepping_back()));
  return std::max(due, no_sweep_before_);
}

void CommitLoop::WakeWorkers() {
  const engine::Header& header = engine_->header();
  const Time now = std::max(context_.clock.Now() + header.advanced, header.clock);
  rate_relief_ =
      ToMonotonic(idle_workers_.WakeFor(engine_->queues(), engine_->TakeChangedQueues(), now));
}

absl::Status CommitLoop::RunBatch(std::vector<Job>& jobs) {
  std::vector<const engine::Command*> commands = Batch::NextCommands(jobs);

  if (!engine_) PROMISED_RETURN_IF_ERROR(Refresh());
  if (!in_flight_.empty() && NeedsPrefetch(commands, *engine_)) {
    PROMISED_RETURN_IF_ERROR(AnswerBatches(Syncs::kAwaited));
  }
  const std::pair before(incarnation_, engine_->header().commits);
  std::vector<std::string_view> unknown = engine_->Unknown(commands);
  PROMISED_ASSIGN_OR_RETURN(Begun begun, Begin(unknown));
  std::unique_ptr<Transaction>& transaction = begun.transaction;
  if (transaction->is_remote() && !queue_.empty()) {
    // The jobs that came while the lock was awaited would otherwise need a commit of their own.
    jobs = queue_.Take(std::move(jobs));
    commands = Batch::NextCommands(jobs);
    unknown = engine_->Unknown(commands);
    const Time asked_at = Now();
    PROMISED_RETURN_IF_ERROR(transaction->Renew(unknown));
    begun.read_at = Now();
    begun.clock = context_.clock.Observe(asked_at, transaction->now());
    begun.step = steps_.Outstanding(begun.clock, TimeOf(*transaction), engine_->header());
  } else if (const absl::Status room = transaction->CheckRoom(); !room.ok()) {
    // Heartbeats are among what is refused.
    context_.stalls.NoteOutage(Now());
    RefuseGrowth(jobs, room);
    commands = Batch::NextCommands(jobs);
    unknown = engine_->Unknown(commands);
  } else if (before != std::pair(incarnation_, engine_->header().commits)) {
    unknown = engine_->Unknown(commands);
  }
  StoreSnapshot& snapshot = transaction->snapshot();
  absl::StatusOr<Records> known = snapshot.FindSettled(unknown);
  Damaged damaged;
  if (absl::IsDataLoss(known.status())) {
    damaged = TakeOutDamaged(commands, *engine_, snapshot);
    LogFailure("a namespace is damaged", name_, known.status());
    known = snapshot.FindSettled(engine_->Unknown(commands));
  }
  PROMISED_RETURN_IF_ERROR(known.status());
  engine::Bounds bounds = BoundsFor(begun, jobs);
  const absl::StatusOr<bool> knows_ancestors = ReadAncestors(commands, *engine_, snapshot, *known);
  if (!absl::IsDataLoss(knows_ancestors.status()))
    PROMISED_RETURN_IF_ERROR(knows_ancestors.status());
  bounds.knows_ancestors = knows_ancestors.value_or(false);
  PROMISED_RETURN_IF_ERROR(Prefetch(commands, *engine_, snapshot, bounds));
  PROMISED_RETURN_IF_ERROR(LookUpRunIds(*engine_, TimeOf(*transaction), snapshot, bounds));
  Invariant(engine_->header().commits == snapshot.header().commits,
            "the engine runs on the latest commit");
  engine::Effects effects = engine_->Run(commands, *std::move(known), TimeOf(*transaction), bounds);
  // The first write to a vacant namespace may have taken its clock back.
  if (!engine_->header().vacant())
    hearing_.OnTransaction(std::max(TimeOf(*transaction), engine_->header().clock));

  Batch batch{.began = Metrics::Now()};
  if (effects.changes) {
    batch.changes = std::make_shared<engine::Changes>(*std::move(effects.changes));
    BeforeCommit(snapshot.header(), *batch.changes);
    PROMISED_ASSIGN_OR_RETURN(batch.staged, transaction->Stage(batch.changes));
    engine_->set_header(batch.changes->header);
    OnEngineChanged(batch.changes->settled.size());
    batch.levels = NamespaceStats::LevelsOf(*engine_);
  }
  steps_.OnFollowed(begun.clock);
  must_run_ = false;
  batch.header = engine_->header();
  if (!effects.overdue) {
    for (const auto& [place, why] : damaged) {
      effects.answers.insert(effects.answers.begin() + place, engine::Answer{.status = why});
    }
    batch.Take(jobs, std::move(effects.answers));
  }
  in_flight_.push_back(std::move(batch));
  return absl::OkStatus();
}

absl::Status CommitLoop::AnswerBatches(Syncs syncs) {
  for (; !in_flight_.empty(); in_flight_.pop_front()) {
    Batch& batch = in_flight_.front();
    if (batch.staged) {
      if (syncs == Syncs::kDone && !batch.staged->decided()) break;
      PROMISED_RETURN_IF_ERROR(batch.staged->AwaitDurable());
    }
    if (batch.changes) {
      OnDurable(*batch.changes, batch.began);
      ShowLevels(std::move(batch.levels));
    }
    batch.Answer(engine_.get(), idle_workers_);
    if (batch.changes) {
      const Revision after = batch.header.revision - batch.changes->settled.size();
      subscribers_.Publish(std::move(batch.changes->settled), after, batch.header.revision);
    }
    RunAfterTurn();
  }
  return absl::OkStatus();
}

absl::Status CommitLoop::CommitDeletion(Job& job) {
  if (job.answered.size() == job.commands.size()) return absl::OkStatus();
  const engine::Command& command = job.commands[job.answered.size()];
  if (!engine::IsDeletion(command)) return absl::OkStatus();
  PROMISED_ASSIGN_OR_RETURN(Begun begun, Begin({}));
  const Time now = std::max(TimeOf(*begun.transaction), engine_->header().clock);
  // Times that are due, and a step of the clock, come first. The next turn sees to those.
  if (begun.step.by != engine::Duration::zero() || engine_->HasTimesToFire()) {
    return absl::OkStatus();
  }
  steps_.OnFollowed(begun.clock);
  StoreSnapshot& snapshot = begun.transaction->snapshot();
  const auto* some = std::get_if<engine::Delete>(&command);
  absl::StatusOr<DeletionPlan> plan =
      some != nullptr
          ? PlanDeletion(*some, job.answered, context_.options.max_deleted, *engine_, snapshot)
          : PlanDeletion(std::get<engine::DeleteNamespace>(command), name_, snapshot.header());
  if (absl::IsUnavailable(plan.status())) return plan.status();
  if (absl::IsDataLoss(plan.status())) LogFailure("a namespace is damaged", name_, plan.status());
  if (plan.ok() && plan->changes) {
    // Like a new namespace, a deleted one has no time of its own, and so need not follow steps.
    if (some != nullptr) plan->changes->header.clock = now;
    if (context_.store.is_shared()) AddTombstones(*plan->changes);
    const engine::Header before = engine_->header();
    PROMISED_RETURN_IF_ERROR(Write(*begun.transaction, *plan->changes));
    begun.transaction.reset();
    LogInfo(some != nullptr ? "deleted promises" : "deleted a namespace",
            {{"namespace", name_}, {"count", absl::StrCat(plan->affected.count)}});
    if (some == nullptr) {
      // The engine still has the pending promises. It is replaced as any other server's is.
      engine_->set_header(before);
      PROMISED_RETURN_IF_ERROR(Refresh());
    }
    const MutexLock lock(published_mutex_);
    stats_.deleted += plan->affected.count;
  }
  job.answered.push_back({.status = plan.status()});
  if (plan.ok()) job.answered.back().affected = engine::Shared(std::move(plan->affected));
  if (job.answered.size() == job.commands.size()) job.arrived = engine::kNever;
  return absl::OkStatus();
}

engine::Bounds CommitLoop::BoundsFor(const Begun& begun, const std::vector<Job>& jobs) {
  const engine::Header& header = engine_->header();
  const Time now = TimeOf(*begun.transaction);
  const bool steps = begun.step.by != engine::Duration::zero();
  if (steps) {
    if (!header.vacant()) hearing_.OnClockStep(now);
    // The clock has logged the steps that this server saw.
    if (begun.step.steady_since == engine::kNever) {
      LogWarning(begun.step.by < engine::Duration::zero()
                     ? "the clock has stepped back since a namespace was last written"
                     : "the clock is back at the time that it once stepped back from",
                 {{"namespace", name_},
                  {"by", api::FormatDuration(
                             absl::FromChrono(round<std::chrono::seconds>(abs(begun.step.by))))}});
    }
  }
  const Hearing::Moment moment{begun.read_at, steps ? now : std::max(now, header.clock)};
  return {
      .max_pending = header.pending + context_.pending.room(),
      .max_links = engine_->links() + context_.links.room(),
      .max_tag_bytes = engine_->tag_bytes() + context_.tag_bytes.room(),
      .may_exist = !header.vacant() || context_.stored_namespaces < context_.options.max_namespaces,
      .max_expiries = kTurnExpiries,
      .heard = hearing_.HeardBy(moment, queue_.FirstArrival(jobs)),
      .step = begun.step,
      .has_test_clock = context_.options.test_clock,
      .max_unread = context_.options.max_unread};
}

absl::Status CommitLoop::Sweep() {
  PROMISED_ASSIGN_OR_RETURN(const Begun begun, Begin({}));
  // A sweep's commit would hide a step of the clock from other servers, so that is followed first.
  if (begun.step.by != engine::Duration::zero()) {
    must_run_ = true;
    return absl::OkStatus();
  }
  steps_.OnFollowed(begun.clock);
  const Time now = std::max(TimeOf(*begun.transaction), engine_->header().clock);
  // A test that has moved the time on must still find what happened on the way.
  const Time expired = context_.clock.LatestExpired(now - engine_->header().advanced);
  no_sweep_before_ = Now() + SweepPace::kPause;
  const bool caught_up = engine_->header().before_stepping_back() <= now;
  if (engine_->header().sweep_from > expired && !caught_up) return absl::OkStatus();

  const Revision swept = engine_->header().swept;
  absl::StatusOr<engine::Changes> sweep =
      PlanSweep(*engine_, begun.transaction->snapshot(), expired, sweep_pace_.limit());
  if (absl::IsDataLoss(sweep.status())) {
    LogFailure(absl::StrCat("a namespace is damaged, so retention has stopped at revision ", swept),
               name_, sweep.status());
    no_sweep_before_ = Now() + kDamageBackOff;
    return absl::OkStatus();
  }
  PROMISED_RETURN_IF_ERROR(sweep.status());
  sweep->header.clock = now;
  if (caught_up) sweep->header.moved_back = {};
  PROMISED_RETURN_IF_ERROR(Write(*begun.transaction, *sweep));
  if (!sweep_pace_.OnSwept(sweep->header.swept - swept, sweep->header.sweep_from <= expired))
    no_sweep_before_ = Time::min();
  return absl::OkStatus();
}

void CommitLoop::BeforeCommit(const engine::Header& before, engine::Changes& changes) {
  const engine::Header& after = changes.header;
  Invariant(after.commits == before.commits + 1, "commits are numbered without gaps");
  Invariant(after.revision == before.revision + changes.settled.size(),
            "each settlement takes the next revision");
  Invariant(after.sequence >= before.sequence, "sequence numbers and lease tokens only grow");
  Invariant(after.swept >= before.swept && after.swept <= after.revision,
            "retention moves forward through the history");
  Invariant(std::ranges::is_sorted(changes.dropped, {},
                                   [](const auto& record) { return record.settlement->revision; }),
            "promises are dropped in revision order");
  if (changes.header.keys.current == engine::Digest{})
    changes.header.keys.current = NewSigningKey();
  if (before.vacant()) ++context_.stored_namespaces;
  if (after.vacant() && context_.stored_namespaces > 0) --context_.stored_namespaces;
  // A commit that fails may land even so, and its timers must then fire.
  Keep();
}

absl::Status CommitLoop::Write(Transaction& transaction, engine::Changes& changes) {
  Invariant(in_flight_.empty(), "a commit that is planned from the store sees every earlier one");
  BeforeCommit(transaction.snapshot().header(), changes);
  const Metrics::Instant began = Metrics::Now();
  PROMISED_RETURN_IF_ERROR(transaction.Commit(changes));
  engine_->set_header(changes.header);
  OnEngineChanged(0);
  OnDurable(changes, began);
  ShowLevels(NamespaceStats::LevelsOf(*engine_));
  return absl::OkStatus();
}

void CommitLoop::OnDurable(const engine::Changes& changes, Metrics::Instant began) {
  context_.metrics.TimeCommit(began);
  context_.failures.End();
  const MutexLock lock(published_mutex_);
  secret_ = changes.header.keys.current;
  stats_.Count(changes);
}

void CommitLoop::ShowLevels(NamespaceStats levels) {
  MutexLock lock(published_mutex_);
  stats_.SetLevels(std::move(levels));
  lock.unlock();
  Keep();
}

absl::StatusOr<CommitLoop::Begun> CommitLoop::Begin(std::span<const std::string_view> ids) {
  const Time asked_at = Now();
  PROMISED_ASSIGN_OR_RETURN(auto transaction,
                            context_.store.Begin(name_, {engine_->header(), ids}));
  const Time read_at = Now();
  const StoreClock::State clock = context_.clock.Observe(asked_at, transaction->now());
  if (!CanCatchUp(transaction->snapshot())) {
    // Loading a large namespace takes long, and other servers must not wait for that.
    transaction.reset();
    PROMISED_RETURN_IF_ERROR(Refresh());
    return absl::AbortedError("the namespace keeps changing while it is loaded");
  }
  PROMISED_RETURN_IF_ERROR(CatchUpOrRestore(transaction->snapshot()));
  if (engine_->header().advanced != engine::Duration::zero() && !context_.options.test_clock) {
    // What a test has left must not stay ahead of the real time, so its clock steps back.
    engine::Header header = engine_->header();
    header.advanced = header.advance_goal = {};
    engine_->set_header(header);
  }
  const Time now = TimeOf(*transaction);
  hearing_.OnBusy(asked_at, Now());
  hearing_.OnTransaction(std::max(now, engine_->header().clock));
  return Begun{std::move(transaction), read_at, clock,
               steps_.Outstanding(clock, now, engine_->header())};
}

absl::Status CommitLoop::Refresh() {
  PROMISED_ASSIGN_OR_RETURN(const auto snapshot, context_.store.Read(name_));
  return CatchUpOrRestore(*snapshot);
}

bool CommitLoop::CanCatchUp(const StoreSnapshot& snapshot) const {
  return engine_ && snapshot.incarnation() == incarnation_ &&
         server::CanCatchUp(engine_->header(), snapshot.header());
}

absl::Status CommitLoop::CatchUpOrRestore(StoreSnapshot& snapshot) {
  const engine::Header& header = snapshot.header();
  if (header.importing) {
    return absl::FailedPreconditionError(
        "an import into it has not finished; if that has stopped, empty the store and import "
        "again");
  }
  if (engine_ && header.commits < engine_->header().commits) {
    return absl::DataLossError("it has lost commits that this server has seen");
  }
  const bool continues = engine_ && snapshot.incarnation() == incarnation_;
  if (continues && header.commits == engine_->header().commits) return absl::OkStatus();
  Invariant(in_flight_.empty(), "nobody else writes a namespace while a commit is staged");
  {
    const MutexLock lock(published_mutex_);
    secret_ = header.keys.current;
  }
  steps_.OnForeignCommit(Now());
  if (CanCatchUp(snapshot)) {
    const Revision settled = header.revision - engine_->header().revision;
    PROMISED_RETURN_IF_ERROR(CatchUp(*engine_, snapshot, subscribers_));
    OnEngineChanged(settled);
    ShowLevels(NamespaceStats::LevelsOf(*engine_));
    return absl::OkStatus();
  }

  const char* why =
      continues ? "this server fell behind the others" : "the store has been restarted";
  if (continues && header.cleared_by > engine_->header().commits) why = "the namespace was deleted";
  engine_.reset();
  subscribers_.CutOff(absl::UnavailableError(why));
  incarnation_ = snapshot.incarnation();
  commits_seen_ = 0;
  PROMISED_ASSIGN_OR_RETURN(engine_, Restore(name_, snapshot));
  subscribers_.Resume(header.revision);
  hearing_.OnOutage();
  must_run_ = true;
  if (header.commits == 0) return absl::OkStatus();
  OnEngineChanged(0);
  ShowLevels(NamespaceStats::LevelsOf(*engine_));
  return absl::OkStatus();
}

void CommitLoop::OnEngineChanged(std::size_t settled) {
  const engine::Header& header = engine_->header();
  commits_seen_ = header.commits;
  // Return the old share first. Otherwise other namespaces would see this one counted twice, and
  // refuse writes too soon.
  pending_.reset();
  pending_ = context_.pending.Take(header.pending);
  links_.reset();
  links_ = context_.links.Take(engine_->links());
  tag_bytes_.reset();
  tag_bytes_ = context_.tag_bytes.Take(engine_->tag_bytes());
  sweep_pace_.OnSettled(settled);
}

void CommitLoop::Fail(const absl::Status& failure, std::vector<Job> jobs) {
  // The commits that were staged before the failure may yet succeed, and the store must have
  // decided them before it is read again.
  AnswerBatches(Syncs::kAwaited).IgnoreError();
  in_outage_ = absl::IsUnavailable(failure);
  // An outage is logged once for all namespaces, and readiness logs its end.
  if (in_outage_ ? context_.failures.Add(failure, Now()) : failure.code() != failure_.code()) {
    LogFailure("the store has failed", name_, failure);
  }
  failure_ = failure;
  failed_at_ = Now();
  // If the commit was lost, the engine is ahead of the store. If it landed, the subscribers have
  // missed it. So both start again.
  engine_.reset();
  for (Batch& batch : std::exchange(in_flight_, {})) {
    for (Job& job : batch.jobs) job.Refuse(StoreUnavailable(failure));
  }
  for (Job& job : jobs) job.Refuse(StoreUnavailable(failure));
  subscribers_.CutOff(StoreUnavailable(failure));
  idle_workers_.WakeAll();
}

void CommitLoop::RunAfterTurn() {
  for (Scheduler::Task& task : std::exchange(after_turn_, {})) task();
}

}  // namespace promised::server
