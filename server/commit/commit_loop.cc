#include "server/commit/commit_loop.h"

#include <algorithm>
#include <chrono>
#include <iterator>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/checks/invariant.h"
#include "core/checks/status_macros.h"
#include "proto/rules/duration.h"
#include "server/commit/ancestors.h"
#include "server/commit/deletion.h"
#include "server/commit/restore.h"
#include "server/commit/retention.h"
#include "server/commit/store_failure.h"
#include "server/commit/tombstones.h"
#include "server/runtime/log.h"
#include "server/runtime/signature.h"

namespace promised::server {
namespace {

using std::chrono::milliseconds;

// A turn stops taking jobs at these sizes. So no namespace keeps a thread from the others for long,
// and callers can work on one turn's answers during the next turn.
constexpr std::size_t kTurnCommands = 2'000;
constexpr std::size_t kTurnBytes = std::size_t{16} << 20;
constexpr std::size_t kTurnExpiries = 10'000;

// A sweep checks this many promises, plus twice as many as have settled since the last sweep, so
// that retention keeps up with any load.
constexpr std::size_t kSweepBase = 1'000;
constexpr std::size_t kSweepMost = 50'000;
// Once retention has caught up, it pauses this long so that one commit drops many promises.
constexpr milliseconds kSweepPause{250};

// After a failure, jobs are refused for this long before the store is tried.
constexpr milliseconds kFailureBackOff{200};

// A timer or deadline that fires this late shows an outage, such as a frozen server or a clock that
// has jumped.
constexpr milliseconds kOutage{1'000};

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

// The commands that the jobs have yet to run, up to the first deletion.
std::vector<const engine::Command*> NextCommands(const std::vector<Job>& jobs) {
  std::vector<const engine::Command*> commands;
  for (const Job& job : jobs) {
    for (const engine::Command& command : std::span(job.commands).subspan(job.answered.size())) {
      if (engine::IsDeletion(command)) return commands;
      commands.push_back(&command);
    }
  }
  return commands;
}

void Refuse(Job& job, const absl::Status& why) {
  if (job.chain) *job.chain = true;
  job.done(why);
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
  // Under overload, finishing what has begun comes first. A promise that settles
  // soon also costs the store less.
  const bool overtakes = job.urgent && backlog_ > context_.queued_bytes.limit() / 8;
  backlog_ += job.bytes;
  {
    const MutexLock lock(mutex_);
    (overtakes ? overtaking_ : queue_).push_back(std::move(job));
  }
  RequestTurn();
}

void CommitLoop::TakeTurn() {
  std::vector<Job> jobs = TakeJobs();
  const Time now = Now();
  last_turn_ = now;
  if (!failure_.ok() && now < failed_at_ + kFailureBackOff) {
    for (Job& job : std::exchange(jobs, {})) Refuse(job, StoreUnavailable(failure_));
  } else {
    const absl::Status status = Work(jobs);
    if (!status.ok()) {
      Fail(status, std::exchange(jobs, {}));
    } else if (in_outage_.exchange(false)) {
      failure_ = status;
    } else if (!std::exchange(failure_, status).ok()) {
      LogInfo("a namespace is served again", {{"namespace", name_}});
    }
  }
  RunAfterTurn();

  if (in_outage_) {
    if (kept_) owner_.RetryLater(name_);
  } else if (!engine_) {
    RequestTurnBy(Now() + kFailureBackOff);
  } else if (const Time due = std::min({NextRun(), NextSweep(), rate_relief_});
             due != engine::kNever) {
    RequestTurnBy(due);
  }
  for (const Job& job : jobs) backlog_ += job.bytes;
  const MutexLock lock(mutex_);
  queue_.insert(queue_.begin(), std::make_move_iterator(jobs.begin()),
                std::make_move_iterator(jobs.end()));
  if (!queue_.empty() || !overtaking_.empty()) RequestTurn();
}

std::vector<Job> CommitLoop::TakeJobs() {
  std::vector<Job> jobs;
  std::vector<Job> broken;
  MutexLock lock(mutex_);
  // Each of the two queues may fill a turn, so that neither starves the other.
  for (std::deque<Job>* queue : {&queue_, &overtaking_}) {
    for (std::size_t commands = 0, bytes = 0;
         !queue->empty() && commands < kTurnCommands && bytes < kTurnBytes; queue->pop_front()) {
      Job& job = queue->front();
      commands += std::max<std::size_t>(job.commands.size(), 1);
      bytes += job.bytes;
      backlog_ -= job.bytes;
      (job.chain && *job.chain ? broken : jobs).push_back(std::move(job));
    }
  }
  lock.unlock();
  for (Job& job : broken) Refuse(job, absl::UnavailableError("an earlier call has failed"));
  return jobs;
}

Time CommitLoop::NextRun() const {
  // A commit by another server may have taken the namespace's clock past a time that is due.
  if (resumed_at_ == engine::kNever || steps_.IsBehind(context_.clock.state()) ||
      engine_->NextDue() <= engine_->header().clock) {
    return Now();
  }
  return context_.clock.ToMonotonic(engine_->NextDue());
}

Time CommitLoop::NextSweep() const {
  const StoreClock& clock = context_.clock;
  const engine::Header& header = engine_->header();
  // A sweep also records that the clock has run steadily past the time that it stepped back from.
  const Time due = std::min(clock.ExpiryOf(header.sweep_from), header.before_stepping_back());
  return std::max(clock.ToMonotonic(due), no_sweep_before_);
}

absl::Status CommitLoop::Work(std::vector<Job>& jobs) {
  bool idle = jobs.empty() && engine_;
  if (idle) {
    const Time due = NextRun();
    idle = due > Now();
  }
  absl::Status status = idle ? Refresh() : Commit(jobs);
  if (status.ok() && !jobs.empty()) {
    RunAfterTurn();
    status = CommitDeletion(jobs.front());
  }
  if (status.ok()) WakeWorkers();
  RunAfterTurn();
  if (status.ok() && NextSweep() <= Now()) {
    status = Sweep();
    // A sweep first catches up with other servers, whose commits may have queued steps.
    if (status.ok()) WakeWorkers();
  }
  if (!absl::IsAborted(status)) {
    busy_since_ = engine::kNever;
    return status;
  }
  busy_since_ = std::min(busy_since_, Now());
  return Now() - busy_since_ < kLongestBusy ? absl::OkStatus() : status;
}

void CommitLoop::WakeWorkers() {
  const Time now = std::max(context_.clock.Now(), engine_->header().clock);
  rate_relief_ = context_.clock.ToMonotonic(idle_workers_.WakeFor(engine_->queues(), now));
}

absl::Status CommitLoop::Commit(std::vector<Job>& jobs) {
  std::vector<const engine::Command*> commands = NextCommands(jobs);

  if (!engine_) PROMISED_RETURN_IF_ERROR(Refresh());
  const std::pair before(incarnation_, engine_->header().commits);
  std::vector<std::string_view> unknown = engine_->Unknown(commands);
  PROMISED_ASSIGN_OR_RETURN(Begun begun, Begin(unknown));
  std::unique_ptr<Transaction>& transaction = begun.transaction;
  if (before != std::pair(incarnation_, engine_->header().commits)) {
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
  engine::Bounds bounds = BoundsFor(begun);
  const absl::StatusOr<bool> knows_ancestors = ReadAncestors(commands, *engine_, snapshot, *known);
  if (!absl::IsDataLoss(knows_ancestors.status()))
    PROMISED_RETURN_IF_ERROR(knows_ancestors.status());
  bounds.knows_ancestors = knows_ancestors.value_or(false);
  Invariant(engine_->header().commits == snapshot.header().commits,
            "the engine runs on the latest commit");
  engine::Effects effects = engine_->Run(commands, *std::move(known), transaction->now(), bounds);
  if (effects.changes) {
    PROMISED_RETURN_IF_ERROR(Write(*transaction, *effects.changes));
    OnCommitted(effects.changes->settled.size());
  }
  steps_.OnFollowed(begun.clock);
  transaction.reset();

  if (!effects.overdue) {
    for (const auto& [place, why] : damaged) {
      effects.answers.insert(effects.answers.begin() + place, engine::Answer{.status = why});
    }
    Answer(jobs, effects.answers);
  }
  if (effects.changes) {
    const Revision through = effects.changes->header.revision;
    const Revision after = through - effects.changes->settled.size();
    subscribers_.Publish(std::move(effects.changes->settled), after, through);
  }
  return absl::OkStatus();
}

void CommitLoop::Answer(std::vector<Job>& jobs, std::span<engine::Answer> answers) {
  auto job = jobs.begin();
  for (; job != jobs.end(); ++job) {
    const std::size_t lacking = job->commands.size() - job->answered.size();
    std::span<engine::Answer> own = answers.first(std::min(lacking, answers.size()));
    answers = answers.subspan(own.size());
    if (own.size() < job->commands.size()) {
      std::ranges::move(own, std::back_inserter(job->answered));
      if (own.size() < lacking) break;
      own = job->answered;
    }
    job->done(TurnResult{own, *engine_, idle_workers_});
  }
  jobs.erase(jobs.begin(), job);
  Invariant(answers.empty(), "each answer goes to the job that asked");
}

absl::Status CommitLoop::CommitDeletion(Job& job) {
  if (job.answered.size() == job.commands.size()) return absl::OkStatus();
  const engine::Command& command = job.commands[job.answered.size()];
  if (!engine::IsDeletion(command)) return absl::OkStatus();
  PROMISED_ASSIGN_OR_RETURN(Begun begun, Begin({}));
  const Time now = std::max(begun.transaction->now(), engine_->header().clock);
  // Times that are due, and a step of the clock, come first. The next turn sees to those.
  if (begun.step.by != engine::Duration::zero() || engine_->NextDue() <= engine_->header().clock) {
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
    OnCommitted(0);
    const MutexLock lock(published_mutex_);
    stats_.deleted += plan->affected.count;
  }
  job.answered.push_back({.status = plan.status()});
  if (plan.ok()) job.answered.back().affected = engine::Shared(std::move(plan->affected));
  return absl::OkStatus();
}

engine::Bounds CommitLoop::BoundsFor(const Begun& begun) {
  const engine::Header& header = engine_->header();
  const Time now = begun.transaction->now();
  if (begun.step.by != engine::Duration::zero()) {
    resumed_at_ = now;
    // The clock has logged the steps that this server saw.
    if (begun.step.steady_since == engine::kNever) {
      LogWarning(begun.step.by < engine::Duration::zero()
                     ? "the clock has stepped back since a namespace was last written"
                     : "the clock is back at the time that it once stepped back from",
                 {{"namespace", name_},
                  {"by", api::FormatDuration(
                             absl::FromChrono(round<std::chrono::seconds>(abs(begun.step.by))))}});
    }
  } else if (resumed_at_ > std::max(now, header.clock) || engine_->NextDue() < now - kOutage) {
    // The first condition also holds after a backward step that another server has followed.
    resumed_at_ = std::max(now, header.clock);
  }
  return {
      .max_pending = header.pending + context_.pending.room(),
      .max_links = engine_->links() + context_.links.room(),
      .may_exist = !header.vacant() || context_.stored_namespaces < context_.options.max_namespaces,
      .max_expiries = kTurnExpiries,
      .resumed_at = resumed_at_,
      .step = begun.step};
}

absl::Status CommitLoop::Sweep() {
  PROMISED_ASSIGN_OR_RETURN(const Begun begun, Begin({}));
  // A sweep's commit would hide a step of the clock from other servers, so that is followed first.
  if (begun.step.by != engine::Duration::zero()) {
    resumed_at_ = engine::kNever;
    return absl::OkStatus();
  }
  steps_.OnFollowed(begun.clock);
  const Time now = std::max(begun.transaction->now(), engine_->header().clock);
  const Time expired = context_.clock.LatestExpired(now);
  no_sweep_before_ = Now() + kSweepPause;
  const bool caught_up = engine_->header().before_stepping_back() <= now;
  if (engine_->header().sweep_from > expired && !caught_up) return absl::OkStatus();

  const std::size_t limit =
      std::min(kSweepBase + 2 * std::exchange(settled_since_sweep_, 0), kSweepMost);
  absl::StatusOr<engine::Changes> sweep =
      PlanSweep(*engine_, begun.transaction->snapshot(), expired, limit);
  if (absl::IsDataLoss(sweep.status())) {
    LogFailure(absl::StrCat("a namespace is damaged, so retention has stopped at revision ",
                            engine_->header().swept),
               name_, sweep.status());
    no_sweep_before_ = Now() + kDamageBackOff;
    return absl::OkStatus();
  }
  PROMISED_RETURN_IF_ERROR(sweep.status());
  sweep->header.clock = now;
  if (caught_up) sweep->header.moved_back = {};
  PROMISED_RETURN_IF_ERROR(Write(*begun.transaction, *sweep));
  OnCommitted(0);
  if (sweep->header.sweep_from <= expired) no_sweep_before_ = Time::min();
  return absl::OkStatus();
}

absl::Status CommitLoop::Write(Transaction& transaction, engine::Changes& changes) {
  const engine::Header& before = transaction.snapshot().header();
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
  const Metrics::Instant began = Metrics::Now();
  PROMISED_RETURN_IF_ERROR(transaction.Commit(changes));
  context_.metrics.TimeCommit(began);
  context_.failures.End();
  engine_->set_header(changes.header);
  const MutexLock lock(published_mutex_);
  secret_ = changes.header.keys.current;
  stats_.Count(changes.settled);
  return absl::OkStatus();
}

absl::StatusOr<CommitLoop::Begun> CommitLoop::Begin(std::span<const std::string_view> ids) {
  const Time asked_at = Now();
  PROMISED_ASSIGN_OR_RETURN(auto transaction,
                            context_.store.Begin(name_, {engine_->header(), ids}));
  const Time now = transaction->now();
  const StoreClock::State clock = context_.clock.Observe(asked_at, now);
  if (!CanCatchUp(transaction->snapshot())) {
    // Loading a large namespace takes long, and other servers must not wait for that.
    transaction.reset();
    PROMISED_RETURN_IF_ERROR(Refresh());
    return absl::AbortedError("the namespace keeps changing while it is loaded");
  }
  PROMISED_RETURN_IF_ERROR(CatchUpOrRestore(transaction->snapshot()));
  return Begun{std::move(transaction), clock, steps_.Outstanding(clock, now, engine_->header())};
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
  {
    const MutexLock lock(published_mutex_);
    secret_ = header.keys.current;
  }
  steps_.OnForeignCommit(Now());
  if (CanCatchUp(snapshot)) {
    const Revision settled = header.revision - engine_->header().revision;
    PROMISED_RETURN_IF_ERROR(CatchUp(*engine_, snapshot, subscribers_));
    OnCommitted(settled);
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
  resumed_at_ = engine::kNever;
  if (header.commits > 0) OnCommitted(0);
  return absl::OkStatus();
}

void CommitLoop::OnCommitted(std::size_t settled) {
  const engine::Header& header = engine_->header();
  commits_seen_ = header.commits;
  // Return the old share first. Otherwise other namespaces would see this one counted twice, and
  // refuse writes too soon.
  pending_.reset();
  pending_ = context_.pending.Take(header.pending);
  links_.reset();
  links_ = context_.links.Take(engine_->links());
  settled_since_sweep_ += settled;
  MutexLock lock(published_mutex_);
  stats_.Read(*engine_);
  lock.unlock();
  Keep();
}

void CommitLoop::Fail(const absl::Status& failure, std::vector<Job> jobs) {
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
  for (Job& job : jobs) Refuse(job, StoreUnavailable(failure));
  subscribers_.CutOff(StoreUnavailable(failure));
  idle_workers_.WakeAll();
}

void CommitLoop::RunAfterTurn() {
  for (Scheduler::Task& task : std::exchange(after_turn_, {})) task();
}

}  // namespace promised::server
