#pragma once

// The batches that the engine has run and that nobody has heard of. They are answered in order,
// each once its commit is durable. One that changes nothing still waits for those before it.

#include <cstdint>
#include <deque>
#include <vector>

#include "absl/status/status.h"
#include "server/commit/batch.h"
#include "server/commit/idle_workers.h"
#include "server/commit/replica.h"
#include "server/commit/subscribers.h"

namespace promised::server {

// It belongs to the turn that is running.
class BatchesInFlight {
 public:
  // The arguments must outlive it.
  BatchesInFlight(Replica& replica, Subscribers& subscribers, const IdleWorkers& idle_workers)
      : replica_(replica), subscribers_(subscribers), idle_workers_(idle_workers) {}

  [[nodiscard]] bool empty() const { return batches_.empty(); }
  // Whether the engine may run another batch.
  [[nodiscard]] bool has_room() const;
  void Add(Batch batch) { batches_.push_back(std::move(batch)); }

  // Answers those whose syncs have ended.
  absl::Status AnswerDurable() { return Answer(Syncs::kEnded); }
  // Waits for their syncs, and answers them all, unless one fails.
  absl::Status AnswerAll() { return Answer(Syncs::kAwaited); }
  void RefuseAll(const absl::Status& why);
  void Abandon() { batches_.clear(); }

  // `task` runs once the batch that is being answered has called every job and waiter, or else at
  // the next RunDeferred.
  void Defer(Scheduler::Task task) { deferred_.push_back(std::move(task)); }
  void RunDeferred();

 private:
  enum class Syncs : std::uint8_t { kEnded, kAwaited };
  absl::Status Answer(Syncs syncs);

  Replica& replica_;
  Subscribers& subscribers_;
  const IdleWorkers& idle_workers_;
  std::deque<Batch> batches_;
  std::vector<Scheduler::Task> deferred_;
};

}  // namespace promised::server
