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
#include <optional>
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
  // The commands run in order and in one commit, except that a deletion is a commit of its own. A
  // job with none only waits for a turn.
  std::vector<engine::Command> commands;
  // The bytes that the job counts against --max-queued-bytes. They also bound the size of a turn.
  std::size_t bytes = 0;
  JobChain chain;
  // True if the job only settles promises and is in no chain. It may then overtake a long queue.
  bool urgent = false;
  // Runs on the commit loop, before subscribers hear of the turn, so it must be
  // quick and must not read the store. The only failure is UNAVAILABLE.
  absl::AnyInvocable<void(absl::StatusOr<TurnResult>)> done;
  // The loop keeps here the answers from earlier commits, if a deletion has split the job.
  std::vector<engine::Answer> answered;
};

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

  // The bytes of the jobs that await a turn. Thread-safe.
  [[nodiscard]] std::size_t backlog() const { return backlog_; }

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
  std::vector<Job> TakeJobs();
  absl::Status Work(std::vector<Job>& jobs);
  // Leaves in `jobs` those that did not complete.
  absl::Status Commit(std::vector<Job>& jobs);
  // Hands out answers, which may end in the middle of a job.
  void Answer(std::vector<Job>& jobs, std::span<engine::Answer> answers);
  // Runs the job's next command if that is a deletion. A later turn completes the job.
  absl::Status CommitDeletion(Job& job);
  absl::Status Sweep();
  void WakeWorkers();
  struct Begun {
    std::unique_ptr<Transaction> transaction;
    StoreClock::State clock;
    engine::ClockStep step;  // What the namespace has yet to follow.
  };
  // Begins a transaction, prefetches `ids`, and brings engine_ up to date.
  absl::StatusOr<Begun> Begin(std::span<const std::string_view> ids);
  engine::Bounds BoundsFor(const Begun& begun);
  // Brings engine_ up to date without keeping other servers waiting.
  absl::Status Refresh();
  [[nodiscard]] bool CanCatchUp(const StoreSnapshot& snapshot) const;
  absl::Status CatchUpOrRestore(StoreSnapshot& snapshot);
  absl::Status Write(Transaction& transaction, engine::Changes& changes);
  // Updates the quotas and the statistics after a commit by any server.
  void OnCommitted(std::size_t settled);
  void Fail(const absl::Status& failure, std::vector<Job> jobs);
  void RunAfterTurn();
  // These give times on the monotonic clock.
  [[nodiscard]] Time Now() const { return context_.writers.Now(); }
  [[nodiscard]] Time NextRun() const;
  [[nodiscard]] Time NextSweep() const;

  Context& context_;
  const std::string name_;
  Owner& owner_;
  Subscribers subscribers_;
  IdleWorkers idle_workers_;

  std::atomic<std::uint64_t> commits_seen_ = 0;
  std::atomic<std::size_t> backlog_ = 0;
  std::atomic<bool> in_outage_ = false;
  std::atomic<bool> kept_ = false;
  std::atomic<Time> last_turn_ = Now();

  Mutex mutex_;
  std::deque<Job> queue_ ABSL_GUARDED_BY(mutex_);
  std::deque<Job> overtaking_ ABSL_GUARDED_BY(mutex_);

  mutable Mutex published_mutex_;
  NamespaceStats stats_ ABSL_GUARDED_BY(published_mutex_);
  engine::Digest secret_ ABSL_GUARDED_BY(published_mutex_) = {};

  // The rest belongs to the turn that is running.
  std::unique_ptr<engine::Engine> engine_;  // Null until restored, and after a failure.
  std::uint64_t incarnation_ = 0;           // Of the store that engine_ came from.
  Quota::Share pending_;
  Quota::Share links_;
  StepTracker steps_{context_.clock.state()};
  // On the store's clock. It is kNever from a restore until the turn after it.
  Time resumed_at_;
  // The times below are on the monotonic clock.
  Time busy_since_ = engine::kNever;
  Time no_sweep_before_ = Time::min();
  Time rate_relief_ = engine::kNever;  // When a queue's rate next allows an idle worker a task.
  std::size_t settled_since_sweep_ = 0;
  absl::Status failure_;
  Time failed_at_;
  std::vector<Scheduler::Task> after_turn_;
};

}  // namespace promised::server
