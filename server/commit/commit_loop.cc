#include "server/commit/commit_loop.h"

#include <algorithm>
#include <chrono>

#include "core/checks/status_macros.h"
#include "server/commit/prefetch.h"
#include "server/commit/run_batch.h"
#include "server/commit/run_deletion.h"
#include "server/commit/store_failure.h"
#include "server/runtime/log.h"

namespace promised::server {
namespace {

// After a failure, jobs are refused for this long before the store is tried.
constexpr std::chrono::milliseconds kFailureBackOff{200};

// Jobs fail if other servers keep the namespace locked for this long.
constexpr std::chrono::seconds kLongestBusy{10};

}  // namespace

absl::Status CommitLoop::Start() {
  PROMISED_RETURN_IF_ERROR(replica_.Refresh());
  RequestTurn();
  return absl::OkStatus();
}

void CommitLoop::Submit(Job job) {
  if (context_.on_submit) context_.on_submit(name_, job);
  queue_.Add(std::move(job));
  RequestTurn();
}

void CommitLoop::Hint(std::uint64_t commits) {
  if (commits <= state_.commits_seen) return;
  // It must be tried again if it cannot be loaded now.
  state_.Keep();
  RequestTurn();
}

void CommitLoop::TakeTurn() {
  const Time now = Now();
  state_.last_turn = now;
  if (!failure_.ok() && now < failed_at_ + kFailureBackOff) {
    for (Job& job : queue_.Take()) job.Refuse(StoreUnavailable(failure_));
  } else {
    std::vector<Job> jobs;
    absl::Status status = Work(jobs);
    Conclude(std::move(status), std::move(jobs));
  }
  in_flight_.RunDeferred();
  replica_.clock().OnBusySince(now);
  PlanNextTurn();
}

absl::Status CommitLoop::Work(std::vector<Job>& jobs) {
  // 1. Answer the batches whose syncs have ended.
  const bool was_in_flight = !in_flight_.empty();
  PROMISED_RETURN_IF_ERROR(in_flight_.AnswerDurable());
  if (!in_flight_.has_room()) return absl::OkStatus();

  // 2. Run the next batch. With none to run, take in what other servers have committed.
  jobs = queue_.Take();
  if (!jobs.empty() || !replica_.loaded() || replica_.clock().NextRun(replica_.engine()) <= Now()) {
    PROMISED_RETURN_IF_ERROR(Launch(jobs));
  } else if (!was_in_flight) {
    PROMISED_RETURN_IF_ERROR(replica_.Refresh());
  }

  // 3. Deletions and sweeps read the store, so they commit with nothing in flight.
  if (!jobs.empty() && AwaitsDeletion(jobs.front())) {
    PROMISED_RETURN_IF_ERROR(in_flight_.AnswerAll());
    PROMISED_RETURN_IF_ERROR(RunDeletion(replica_, jobs.front()));
  }
  WakeWorkers();
  if (sweeper_.NextDue() > Now()) return absl::OkStatus();
  PROMISED_RETURN_IF_ERROR(in_flight_.AnswerAll());
  PROMISED_RETURN_IF_ERROR(sweeper_.Sweep());
  // A sweep first catches up with other servers, whose commits may have queued steps.
  WakeWorkers();
  return absl::OkStatus();
}

absl::Status CommitLoop::Launch(std::vector<Job>& jobs) {
  if (!replica_.loaded()) PROMISED_RETURN_IF_ERROR(replica_.Refresh());
  if (!in_flight_.empty() && NeedsPrefetch(Batch::NextCommands(jobs), replica_.engine())) {
    PROMISED_RETURN_IF_ERROR(in_flight_.AnswerAll());
  }
  PROMISED_ASSIGN_OR_RETURN(Batch batch, RunBatch(replica_, jobs, queue_));
  if (batch.staged) context_.syncer.Add(batch.staged, weak_from_this());
  in_flight_.Add(std::move(batch));
  return in_flight_.AnswerDurable();
}

void CommitLoop::WakeWorkers() {
  engine::Engine& engine = replica_.engine();
  const NamespaceClock& clock = replica_.clock();
  const Time relief = idle_workers_.WakeFor(engine.queues(), engine.TakeChangedQueues(),
                                            clock.Estimate(engine.header()));
  rate_relief_ = clock.ToMonotonic(relief, engine.header());
}

void CommitLoop::Conclude(absl::Status status, std::vector<Job> jobs) {
  // Another server has the namespace, which is a failure only if it lasts.
  busy_since_ = absl::IsAborted(status) ? std::min(busy_since_, Now()) : engine::kNever;
  if (absl::IsAborted(status) && Now() - busy_since_ < kLongestBusy) status = absl::OkStatus();
  if (!status.ok()) return Fail(status, std::move(jobs));
  // Readiness logs the end of an outage.
  if (!state_.in_outage.exchange(false) && !failure_.ok()) {
    LogInfo("a namespace is served again", {{"namespace", name_}});
  }
  failure_ = absl::OkStatus();
  queue_.PutBack(std::move(jobs));
}

void CommitLoop::Fail(const absl::Status& failure, std::vector<Job> jobs) {
  // The commits that were staged before the failure may yet succeed, and the store must have
  // decided them before it is read again.
  in_flight_.AnswerAll().IgnoreError();
  const bool outage = absl::IsUnavailable(failure);
  state_.in_outage = outage;
  // An outage is logged once for all namespaces.
  if (outage ? context_.failures.Add(failure, Now()) : failure.code() != failure_.code()) {
    LogFailure("the store has failed", name_, failure);
  }
  failure_ = failure;
  failed_at_ = Now();
  // If the commit was lost, the engine is ahead of the store. If it landed, the subscribers have
  // missed it. So both start again.
  replica_.Unload();
  const absl::Status why = StoreUnavailable(failure);
  in_flight_.RefuseAll(why);
  for (Job& job : jobs) job.Refuse(why);
  subscribers_.CutOff(why);
  idle_workers_.WakeAll();
}

void CommitLoop::PlanNextTurn() {
  // The end of a sync brings the next turn.
  if (!in_flight_.has_room()) return;
  if (state_.in_outage) {
    if (state_.kept()) owner_.RetryLater(name_);
  } else if (!replica_.loaded()) {
    RequestTurnBy(Now() + kFailureBackOff);
  } else if (const Time due = std::min(
                 {replica_.clock().NextRun(replica_.engine()), sweeper_.NextDue(), rate_relief_});
             due != engine::kNever) {
    RequestTurnBy(due);
  }
  if (!queue_.empty()) RequestTurn();
}

}  // namespace promised::server
