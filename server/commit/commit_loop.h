#pragma once

// The one writer of a namespace. Each turn takes whatever jobs have queued, runs them through the
// engine as one batch, and stages one commit. It never waits for a batch to fill. A batch is
// answered once its commit is durable, and later batches run while it syncs. Work() has the stages.
//
// Reads are jobs too. That makes them linearizable, and fires deadlines before a read could miss
// them. A batch that changes nothing writes nothing.
//
// Where servers share a store, each turn first takes in what the others did.

#include <atomic>
#include <cstddef>
#include <deque>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "core/checks/mutex.h"
#include "core/engine/engine.h"
#include "server/commit/batch.h"
#include "server/commit/context.h"
#include "server/commit/hearing.h"
#include "server/commit/idle_workers.h"
#include "server/commit/job_queue.h"
#include "server/commit/namespace_stats.h"
#include "server/commit/subscribers.h"
#include "server/commit/sweep_pace.h"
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

  [[nodiscard]] const std::string& name() const { return name_; }
  [[nodiscard]] Subscribers& subscribers() { return subscribers_; }
  [[nodiscard]] IdleWorkers& idle_workers() { return idle_workers_; }

  // Returns the statistics as of the latest commit that this server knows of. Thread-safe.
  [[nodiscard]] NamespaceStats stats() const;
  // Returns the namespace's signing key, which is set before any caller hears of a turn.
  // Thread-safe.
  [[nodiscard]] engine::Digest secret() const;

  // Whether the loop waits for its owner to retry the store. Thread-safe.
  [[nodiscard]] bool in_outage() const { return in_outage_; }
  // If nothing is pending, and there has been no turn since `time`, the loop stops being kept and
  // hands over its statistics. Thread-safe.
  std::optional<NamespaceStats> ReleaseIfIdleSince(Time time);
  // Has the owner keep the loop. Returns false if it does already. Thread-safe.
  bool Keep();

  // Loads the namespace now, so that its timers fire with no job arriving. Call it before any job
  // is submitted.
  absl::Status Start();

  // Jobs run in the order submitted, but for urgent ones. Thread-safe.
  void Submit(Job job);

  // Drops the batches that are in flight, which keep the store open. Call it only once no turn can
  // run.
  void Abandon() { in_flight_.clear(); }

  // The bytes of the jobs that await a turn. Thread-safe.
  [[nodiscard]] std::size_t backlog() const { return queue_.bytes(); }

  // Tells the loop that the store has at least this many commits. Thread-safe.
  void Hint(std::uint64_t commits) {
    if (commits <= commits_seen_) return;
    // It must be tried again if it cannot be loaded now.
    Keep();
    RequestTurn();
  }

  // Runs `task` after this turn has called every job and waiter, so that all the answers for one
  // caller can leave in one message. Call it only from a job's or a waiter's callback.
  void AfterTurn(Scheduler::Task task) { after_turn_.push_back(std::move(task)); }

 private:
  void TakeTurn() override;
  // These two leave in `jobs` those that have been taken and are in no batch.
  absl::Status Work(std::vector<Job>& jobs);
  absl::Status RunBatch(std::vector<Job>& jobs);
  // Answers the batches in flight, oldest first, as far as their commits are durable.
  enum class Syncs : std::uint8_t { kDone, kAwaited };
  absl::Status AnswerBatches(Syncs syncs);
  [[nodiscard]] bool HasRoomInFlight() const;
  // Whether the loop should wait for the batch that it has just run.
  [[nodiscard]] bool ShouldAwait(const Batch& batch);
  // Runs the job's next command if that is a deletion. A later turn completes the job.
  absl::Status CommitDeletion(Job& job);
  absl::Status Sweep();
  void WakeWorkers();
  struct Begun {
    std::unique_ptr<Transaction> transaction;
    Time read_at;  // When the transaction's time came, on the monotonic clock.
    StoreClock::State clock;
    engine::ClockStep step;  // What the namespace has yet to follow.
  };
  // Begins a transaction, prefetches `ids`, and brings engine_ up to date.
  absl::StatusOr<Begun> Begin(std::span<const std::string_view> ids);
  engine::Bounds BoundsFor(const Begun& begun, const std::vector<Job>& jobs);
  // Brings engine_ up to date without keeping other servers waiting.
  absl::Status Refresh();
  [[nodiscard]] bool CanCatchUp(const StoreSnapshot& snapshot) const;
  absl::Status CatchUpOrRestore(StoreSnapshot& snapshot);
  // Checks the changes of a commit that is about to be made, and counts its namespace.
  void BeforeCommit(const engine::Header& before, engine::Changes& changes);
  // Makes a commit that the engine did not run, and waits for it. Nothing may be in flight.
  absl::Status Write(Transaction& transaction, engine::Changes& changes);
  // Updates the quotas once the engine has taken in a commit by any server.
  void OnEngineChanged(std::size_t settled);
  // Shows what a durable commit of this server has done.
  void OnDurable(const engine::Changes& changes, Metrics::Instant began);
  void ShowLevels(NamespaceStats levels);
  void Fail(const absl::Status& failure, std::vector<Job> jobs);
  void RunAfterTurn();
  // These give times on the monotonic clock.
  [[nodiscard]] Time Now() const { return context_.writers.Now(); }
  [[nodiscard]] Time NextRun() const;
  [[nodiscard]] Time NextSweep() const;
  // These convert between the namespace's clock, which a test may have moved ahead, and others.
  [[nodiscard]] Time TimeOf(const Transaction& transaction) const {
    return transaction.now() + engine_->header().advanced;
  }
  [[nodiscard]] Time ToMonotonic(Time time) const;

  Context& context_;
  const std::string name_;
  Owner& owner_;
  JobQueue queue_{context_.queued_bytes.limit() / 8};
  Subscribers subscribers_;
  IdleWorkers idle_workers_;

  std::atomic<std::uint64_t> commits_seen_ = 0;
  std::atomic<bool> in_outage_ = false;
  std::atomic<bool> kept_ = false;
  std::atomic<Time> last_turn_ = Now();

  mutable Mutex published_mutex_;
  NamespaceStats stats_ ABSL_GUARDED_BY(published_mutex_);
  engine::Digest secret_ ABSL_GUARDED_BY(published_mutex_) = {};

  // The rest belongs to the turn that is running.
  std::unique_ptr<engine::Engine> engine_;  // Null until restored, and after a failure.
  std::deque<Batch> in_flight_;             // The engine is as of the last.
  std::uint64_t incarnation_ = 0;           // Of the store that engine_ came from.
  Quota::Share pending_;
  Quota::Share links_;
  Quota::Share tag_bytes_;
  StepTracker steps_{context_.clock.state()};
  Hearing hearing_{context_.stalls};
  bool must_run_ = false;  // The engine has been restored, or has a step of the clock to follow.
  // The times below are on the monotonic clock.
  Time busy_since_ = engine::kNever;
  Time no_sweep_before_ = Time::min();
  Time rate_relief_ = engine::kNever;  // When a queue's rate next allows an idle worker a task.
  SweepPace sweep_pace_;
  absl::Status failure_;
  Time failed_at_;
  std::vector<Scheduler::Task> after_turn_;
};

}  // namespace promised::server
