#pragma once

// Gives a turn to commit loops that no caller is waiting for: those to be loaded, swept, or tried
// again after an outage. It takes a few at a time, so that callers come first. While the store
// fails it tries one at a time with a pause between, so an outage costs the same for any number of
// namespaces.

#include <cstddef>
#include <deque>
#include <memory>

#include "absl/container/flat_hash_set.h"
#include "core/checks/mutex.h"
#include "server/commit/commit_loop.h"
#include "server/runtime/scheduler.h"

namespace promised::server {

// Thread-safe. It holds each loop at most once, and must outlive the scheduler's tasks.
class VisitQueue {
 public:
  explicit VisitQueue(Scheduler& scheduler) : scheduler_(scheduler) {}

  void Add(std::shared_ptr<CommitLoop> loop);
  [[nodiscard]] std::size_t size() const;

 private:
  void StartVisits();
  void OnVisited(bool failed);

  Scheduler& scheduler_;
  mutable Mutex mutex_;
  std::deque<std::shared_ptr<CommitLoop>> queue_ ABSL_GUARDED_BY(mutex_);
  absl::flat_hash_set<const CommitLoop*> queued_ ABSL_GUARDED_BY(mutex_);
  std::size_t running_ ABSL_GUARDED_BY(mutex_) = 0;
  bool failing_ ABSL_GUARDED_BY(mutex_) = false;
  bool paused_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace promised::server
