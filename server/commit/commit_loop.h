#pragma once

// The one writer of a namespace. Each turn takes whatever jobs have queued, runs them through the
// engine as one batch, and stages one commit. It never waits for a batch to fill. The Syncer makes
// the commits of all namespaces durable together, and a later turn answers the batch. Work() is one
// turn.
//
// Reads are jobs too. That makes them linearizable, and fires deadlines before a read could miss
// them. A batch that changes nothing writes nothing.

#include <cstddef>
#include <cstdint>
#include <string>
#include <utility>
#include <vector>

#include "absl/status/status.h"
#include "server/commit/batches_in_flight.h"
#include "server/commit/context.h"
#include "server/commit/idle_workers.h"
#include "server/commit/job_queue.h"
#include "server/commit/loop_state.h"
#include "server/commit/replica.h"
#include "server/commit/subscribers.h"
#include "server/commit/sweeper.h"
#include "server/runtime/strand.h"

namespace promised::server {

class CommitLoop final : public Strand {
 public:
  // What a loop asks of the collection that it belongs to. Each is called during a turn.
  class Owner {
   public:
    virtual ~Owner() = default;
    // The namespace has data, or is about to, so its loop must live on with nobody using it.
    virtual void Keep(const std::string& name) = 0;
    // The store is unavailable. All namespaces share one back-off, so the owner asks for the next
    // turn.
    virtual void RetryLater(const std::string& name) = 0;
  };

  CommitLoop(Context& context, std::string name, Owner& owner)
      : Strand(context.writers), context_(context), name_(std::move(name)), owner_(owner) {}

  // These are thread-safe.
  [[nodiscard]] const std::string& name() const { return name_; }
  [[nodiscard]] LoopState& state() { return state_; }
  [[nodiscard]] Subscribers& subscribers() { return subscribers_; }
  [[nodiscard]] IdleWorkers& idle_workers() { return idle_workers_; }
  // The bytes of the jobs that await a turn.
  [[nodiscard]] std::size_t backlog() const { return queue_.bytes(); }

  // Jobs run in the order submitted, but for urgent ones. Thread-safe.
  void Submit(Job job);
  // Tells the loop that the store has at least this many commits. Thread-safe.
  void Hint(std::uint64_t commits);

  // Loads the namespace now, so that its timers fire with no job arriving. Call it before any job
  // is submitted.
  absl::Status Start();
  // Drops the batches that are in flight, which keep the store open. Call it only once no turn can
  // run.
  void Abandon() { in_flight_.Abandon(); }

  // Runs `task` after this turn has called every job and waiter, so that all the answers for one
  // caller can leave in one message. Call it only from a job's or a waiter's callback.
  void AfterTurn(Scheduler::Task task) { in_flight_.Defer(std::move(task)); }

 private:
  void TakeTurn() override;
  // These two leave in `jobs` those that have been taken and are in no batch.
  absl::Status Work(std::vector<Job>& jobs);
  absl::Status Launch(std::vector<Job>& jobs);
  void WakeWorkers();
  // Puts `jobs` back, or refuses them after a failure.
  void Conclude(absl::Status status, std::vector<Job> jobs);
  void Fail(const absl::Status& failure, std::vector<Job> jobs);
  void PlanNextTurn();
  [[nodiscard]] Time Now() const { return context_.writers.Now(); }

  Context& context_;
  const std::string name_;
  Owner& owner_;
  JobQueue queue_{context_.queued_bytes.limit() / 8};
  Subscribers subscribers_;
  IdleWorkers idle_workers_;
  LoopState state_{Now(), [this] { owner_.Keep(name_); }};

  // The rest belongs to the turn that is running. Its times are on the monotonic clock.
  Replica replica_{context_, name_, state_, subscribers_};
  BatchesInFlight in_flight_{replica_, subscribers_, idle_workers_};
  Sweeper sweeper_{replica_};
  Time rate_relief_ = engine::kNever;  // When a queue's rate next allows an idle worker a task.
  Time busy_since_ = engine::kNever;   // Since when other servers have kept the namespace locked.
  absl::Status failure_;
  Time failed_at_;
};

}  // namespace promised::server
