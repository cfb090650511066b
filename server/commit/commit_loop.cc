#include "server/commit/commit_loop.h"

#include <algorithm>
#include <chrono>
#include <iterator>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/checks/invariant.h"
#include "core/checks/status_macros.h"
#include "server/commit/restore.h"
#include "server/commit/retention.h"
#include "server/commit/store_failure.h"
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
  const Time now = StoreTime();
  if (!failure_.ok() && now >= failed_at_ && now < failed_at_ + kFailureBackOff) {
    for (Job& job : std::exchange(jobs, {})) Refuse(job, StoreUnavailable(failure_));
  } else {
    const absl::Status status = Work(jobs);
    if (!status.ok()) {
      Fail(status, std::exchange(jobs, {}));
    } else if (!std::exchange(failure_, status).ok()) {
      LogInfo("a namespace is served again", {{"namespace", name_}});
    }
  }
  RunAfterTurn();

  const Time due =
      engine_ ? std::min(engine_->NextDue(), next_sweep_) : failed_at_ + kFailureBackOff;
  if (due != engine::kNever) RequestTurnBy(due - skew_);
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

absl::Status CommitLoop::Work(std::vector<Job>& jobs) {
  const bool idle = jobs.empty() && engine_ && resumed_at_ != engine::kNever &&
                    engine_->NextDue() > NamespaceTime();
  absl::Status status = idle ? Refresh() : Commit(jobs);
  if (status.ok()) idle_workers_.WakeFor(engine_->queues());
  RunAfterTurn();
  if (status.ok()) status = SweepIfDue();
  if (!absl::IsAborted(status)) {
    busy_since_ = engine::kNever;
    return status;
  }
  busy_since_ = std::min(busy_since_, StoreTime());
  return StoreTime() - busy_since_ < kLongestBusy ? absl::OkStatus() : status;
}

absl::Status CommitLoop::Commit(std::vector<Job>& jobs) {
  std::vector<const engine::Command*> commands;
  for (const Job& job : jobs) {
    for (const engine::Command& command : job.commands) commands.push_back(&command);
  }

  if (!engine_) PROMISED_RETURN_IF_ERROR(Refresh());
  const std::pair before(incarnation_, engine_->header().commits);
  std::vector<std::string_view> unknown = engine_->Unknown(commands);
  PROMISED_ASSIGN_OR_RETURN(auto transaction, Begin(unknown));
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
  if (resumed_at_ == engine::kNever || engine_->NextDue() < transaction->now() - kOutage) {
    resumed_at_ = std::max(transaction->now(), engine_->header().clock);
  }
  Invariant(engine_->header().commits == snapshot.header().commits,
            "the engine runs on the latest commit");
  engine::Effects effects =
      engine_->Run(commands, *std::move(known), transaction->now(),
                   {.max_pending = engine_->header().pending + context_.pending.room(),
                    .max_expiries = kTurnExpiries,
                    .resumed_at = resumed_at_});
  if (effects.changes) {
    PROMISED_RETURN_IF_ERROR(Write(*transaction, *effects.changes));
    OnCommitted(effects.changes->settled.size(), !effects.changes->released.empty());
  }
  transaction.reset();

  if (!effects.overdue) {
    for (const auto& [place, why] : damaged) {
      effects.answers.insert(effects.answers.begin() + place, engine::Answer{.status = why});
    }
    std::span answers(effects.answers);
    for (Job& job : std::exchange(jobs, {})) {
      job.done(TurnResult{answers.first(job.commands.size()), *engine_, idle_workers_});
      answers = answers.subspan(job.commands.size());
    }
    Invariant(answers.empty(), "each answer goes to the job that asked");
  }
  if (effects.changes) subscribers_.Publish(std::move(effects.changes->settled));
  return absl::OkStatus();
}

absl::Status CommitLoop::SweepIfDue() {
  if (next_sweep_ > NamespaceTime()) return absl::OkStatus();
  PROMISED_ASSIGN_OR_RETURN(auto transaction, Begin({}));
  const Time now = std::max(transaction->now(), engine_->header().clock);
  const std::size_t limit =
      std::min(kSweepBase + 2 * std::exchange(settled_since_sweep_, 0), kSweepMost);
  absl::StatusOr<Sweep> plan =
      PlanSweep(transaction->snapshot(), now, context_.options.retention, limit);
  if (absl::IsDataLoss(plan.status())) {
    LogFailure(absl::StrCat("a namespace is damaged, so retention has stopped at revision ",
                            engine_->header().swept),
               name_, plan.status());
    plan = Sweep{.next = now + kDamageBackOff};
  }
  PROMISED_ASSIGN_OR_RETURN(Sweep sweep, std::move(plan));
  if (sweep.changes) {
    PROMISED_RETURN_IF_ERROR(Write(*transaction, *sweep.changes));
    OnCommitted(0, false);
  }
  next_sweep_ = sweep.next <= now ? StoreTime() : std::max(sweep.next, now + kSweepPause);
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
  if (changes.header.secret == engine::Digest{}) changes.header.secret = NewSigningKey();
  const Metrics::Instant began = Metrics::Now();
  PROMISED_RETURN_IF_ERROR(transaction.Commit(changes));
  context_.metrics.TimeCommit(began);
  engine_->set_header(changes.header);
  const MutexLock lock(published_mutex_);
  secret_ = changes.header.secret;
  stats_.Count(changes.settled);
  return absl::OkStatus();
}

absl::StatusOr<std::unique_ptr<Transaction>> CommitLoop::Begin(
    std::span<const std::string_view> ids) {
  PROMISED_ASSIGN_OR_RETURN(auto transaction,
                            context_.store.Begin(name_, {engine_->header(), ids}));
  skew_ = transaction->now() - context_.writers.Now();
  PROMISED_RETURN_IF_ERROR(CatchUpOrRestore(transaction->snapshot()));
  return transaction;
}

absl::Status CommitLoop::Refresh() {
  PROMISED_ASSIGN_OR_RETURN(const auto snapshot, context_.store.Read(name_));
  return CatchUpOrRestore(*snapshot);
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
    secret_ = header.secret;
  }
  if (continues && header.swept <= engine_->header().revision) {
    const Revision settled = header.revision - engine_->header().revision;
    PROMISED_RETURN_IF_ERROR(CatchUp(
        *engine_, snapshot, [this](Records more) { subscribers_.Publish(std::move(more)); }));
    OnCommitted(settled, false);
    return absl::OkStatus();
  }

  engine_.reset();
  subscribers_.CutOff(absl::UnavailableError(continues ? "this server fell behind the others"
                                                       : "the store has been restarted"));
  incarnation_ = snapshot.incarnation();
  commits_seen_ = 0;
  PROMISED_ASSIGN_OR_RETURN(engine_, Restore(name_, snapshot));
  subscribers_.Resume(header.revision);
  resumed_at_ = engine::kNever;
  next_sweep_ = header.revision == 0 ? engine::kNever : StoreTime();
  if (header.commits > 0) OnCommitted(0, false);
  return absl::OkStatus();
}

void CommitLoop::OnCommitted(std::size_t settled, bool released) {
  const engine::Header& header = engine_->header();
  if (on_first_commit_) std::exchange(on_first_commit_, nullptr)();
  commits_seen_ = header.commits;
  // Return the old share first. Otherwise other namespaces would see this one counted twice, and
  // refuse writes too soon.
  pending_.reset();
  pending_ = context_.pending.Take(header.pending);
  settled_since_sweep_ += settled;
  if (settled > 0) next_sweep_ = std::min(next_sweep_, header.clock + context_.options.retention);
  if (released) next_sweep_ = std::min<Time>(next_sweep_, header.clock + kSweepPause);
  const MutexLock lock(published_mutex_);
  stats_.Read(*engine_, skew_);
}

void CommitLoop::Fail(const absl::Status& failure, std::vector<Job> jobs) {
  if (failure_.ok()) LogFailure("the store has failed", name_, failure);
  failure_ = failure;
  failed_at_ = StoreTime();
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
