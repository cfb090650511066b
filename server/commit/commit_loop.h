#pragma once

// The one writer of a namespace. Each turn takes whatever jobs have queued, runs
// them through the engine, commits once, and only then answers. It never waits
// for a batch to fill: jobs gather by themselves while a commit is syncing.
//
// Reads are jobs too. That makes them linearizable, and fires deadlines before a read could miss
// them. A turn that changes nothing writes nothing.
//
// Where servers share a store, each turn first takes in what the others did.

#include <algorithm>
#include <atomic>
#include <cstddef>
#include <deque>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "absl/functional/any_invocable.h"
#include "absl/status/statusor.h"
#include "core/checks/mutex.h"
#include "core/engine/engine.h"
#include "server/commit/context.h"
#include "server/commit/idle_workers.h"
#include "server/commit/namespace_stats.h"
#include "server/commit/subscribers.h"
#include "server/runtime/strand.h"

namespace promised::server {

// What a job learns once its turn is durable.
struct TurnResult {
  // One for each command. The job may move from them.
  std::span<engine::Answer> answers;
  // The engine as it is at the end of the turn, which may include the effects of later jobs.
  const engine::Engine& engine;
  const IdleWorkers& idle_workers;
};

// Shared by jobs that must not overtake each other. It becomes true when one of
// them fails, and the rest then fail without running.
using JobChain = std::shared_ptr<std::atomic<bool>>;

struct Job {
  // The commands run in order and in one commit. A job with none only waits for a turn.
  std::vector<engine::Command> commands;
  // The bytes that the job counts against --max-queued-bytes. They also bound the size of a turn.
  std::size_t bytes = 0;
  JobChain chain;
  // True if the job only settles promises and is in no chain. It may then overtake a long queue.
  bool urgent = false;
  // Runs on the commit loop, before subscribers hear of the turn, so it must be
  // quick and must not read the store. The only failure is UNAVAILABLE.
  absl::AnyInvocable<void(absl::StatusOr<TurnResult>)> done;
};

class CommitLoop final : public Strand {
 public:
  // `on_first_commit` is called when the namespace turns out to have data.
  CommitLoop(Context& context, std::string name, absl::AnyInvocable<void()> on_first_commit)
      : Strand(context.writers),
        context_(context),
        name_(std::move(name)),
        on_first_commit_(std::move(on_first_commit)) {}

  [[nodiscard]] const std::string& name() const { return name_; }
  [[nodiscard]] Subscribers& subscribers() { return subscribers_; }
  [[nodiscard]] IdleWorkers& idle_workers() { return idle_workers_; }

  // Returns the statistics as of the latest commit that this server knows of. Thread-safe.
  [[nodiscard]] NamespaceStats stats() const;
  // Returns the namespace's signing key, which is set before any caller hears of a turn.
  // Thread-safe.
  [[nodiscard]] engine::Digest secret() const;

  // Loads the namespace now, so that its timers fire with no job arriving. Call it before any job
  // is submitted.
  absl::Status Start();

  // Jobs run in the order submitted, but for urgent ones. Thread-safe.
  void Submit(Job job);

  // The bytes of the jobs that await a turn. Thread-safe.
  [[nodiscard]] std::size_t backlog() const { return backlog_; }

  // Tells the loop that the store has at least this many commits. Thread-safe.
  void Hint(std::uint64_t commits) {
    if (commits > commits_seen_) RequestTurn();
  }

  // Runs `task` after this turn has called every job and waiter, so that all the answers for one
  // caller can leave in one message. Call it only from a job's or a waiter's callback.
  void AfterTurn(Scheduler::Task task) { after_turn_.push_back(std::move(task)); }

 private:
  void TakeTurn() override;
  std::vector<Job> TakeJobs();
  absl::Status Work(std::vector<Job>& jobs);
  // Leaves in `jobs` those that did not complete.
  absl::Status Commit(std::vector<Job>& jobs);
  absl::Status SweepIfDue();
  // Begins a transaction, prefetches `ids`, and brings engine_ up to date.
  absl::StatusOr<std::unique_ptr<Transaction>> Begin(std::span<const std::string_view> ids);
  // Brings engine_ up to date without keeping other servers waiting.
  absl::Status Refresh();
  absl::Status CatchUpOrRestore(StoreSnapshot& snapshot);
  absl::Status Write(Transaction& transaction, engine::Changes& changes);
  // Updates the quota, the statistics and the next sweep after a commit by any server.
  void OnCommitted(std::size_t settled, bool released);
  void Fail(const absl::Status& failure, std::vector<Job> jobs);
  void RunAfterTurn();
  [[nodiscard]] Time StoreTime() const { return context_.writers.Now() + skew_; }
  [[nodiscard]] Time NamespaceTime() const {
    return std::max(StoreTime(), engine_->header().clock);
  }

  Context& context_;
  const std::string name_;
  Subscribers subscribers_;
  IdleWorkers idle_workers_;

  std::atomic<std::uint64_t> commits_seen_ = 0;
  std::atomic<std::size_t> backlog_ = 0;

  Mutex mutex_;
  std::deque<Job> queue_ ABSL_GUARDED_BY(mutex_);
  std::deque<Job> overtaking_ ABSL_GUARDED_BY(mutex_);

  mutable Mutex published_mutex_;
  NamespaceStats stats_ ABSL_GUARDED_BY(published_mutex_);
  engine::Digest secret_ ABSL_GUARDED_BY(published_mutex_) = {};

  // The rest belongs to the turn that is running.
  absl::AnyInvocable<void()> on_first_commit_;
  std::unique_ptr<engine::Engine> engine_;  // Null until restored, and after a failure.
  std::uint64_t incarnation_ = 0;           // Of the store that engine_ came from.
  Quota::Share pending_;
  // The store's clock minus this server's. The times below are by the store's clock.
  engine::Duration skew_{0};
  Time resumed_at_;  // kNever from a restore until the turn after it.
  Time busy_since_ = engine::kNever;
  Time next_sweep_;
  std::size_t settled_since_sweep_ = 0;
  absl::Status failure_;
  Time failed_at_;
  std::vector<Scheduler::Task> after_turn_;
};

}  // namespace promised::server
