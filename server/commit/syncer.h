#pragma once

// The group commit. Once the loops that are ready have staged their commits, it makes them all
// durable with one sync. What is staged during that sync shares the next. Thread-safe.

#include <memory>
#include <vector>

#include "core/checks/mutex.h"
#include "server/runtime/scheduler.h"
#include "server/runtime/strand.h"
#include "server/store/store.h"

namespace promised::server {

class Syncer {
 public:
  explicit Syncer(Scheduler& scheduler) : scheduler_(scheduler) {}

  // Gives `loop` a turn once the commit is decided. Neither is kept alive for that.
  void Add(std::weak_ptr<StagedCommit> commit, std::weak_ptr<Strand> loop);

 private:
  struct Waiting {
    std::weak_ptr<StagedCommit> commit;
    std::weak_ptr<Strand> loop;
  };

  void Post();
  void Run();

  Scheduler& scheduler_;
  Mutex mutex_;
  // Each loop has a bounded number of commits in flight.
  std::vector<Waiting> waiting_ ABSL_GUARDED_BY(mutex_);
  bool posted_ ABSL_GUARDED_BY(mutex_) = false;
};

}  // namespace promised::server
