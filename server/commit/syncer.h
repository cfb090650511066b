#pragma once

// Waits for the staged commits of all namespaces on one thread, so that their loops can go on. What
// is staged during one sync shares the next. Thread-safe.

#include <atomic>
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

  // Whether `loop` also made the last call, and nothing waits. No other namespace is then likely
  // to share its sync.
  [[nodiscard]] bool IsOnlyUser(const Strand& loop) {
    return last_user_.exchange(&loop) == &loop && !running_;
  }

 private:
  struct Waiting {
    std::weak_ptr<StagedCommit> commit;
    std::weak_ptr<Strand> loop;
  };

  void Run();

  Scheduler& scheduler_;
  std::atomic<const Strand*> last_user_ = nullptr;
  Mutex mutex_;
  // Each loop has a bounded number of commits in flight.
  std::vector<Waiting> waiting_ ABSL_GUARDED_BY(mutex_);
  std::atomic<bool> running_ = false;  // It changes only under the lock.
};

}  // namespace promised::server
