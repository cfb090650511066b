#include "server/commit/syncer.h"

#include <utility>

namespace promised::server {

void Syncer::Add(std::weak_ptr<StagedCommit> commit, std::weak_ptr<Strand> loop) {
  MutexLock lock(mutex_);
  waiting_.push_back({std::move(commit), std::move(loop)});
  if (running_.exchange(true)) return;
  lock.unlock();
  scheduler_.PostBlocking([this] { Run(); });
}

void Syncer::Run() {
  MutexLock lock(mutex_);
  while (!waiting_.empty()) {
    const std::vector<Waiting> taken = std::exchange(waiting_, {});
    lock.unlock();
    for (const Waiting& each : taken) {
      // The loop reads the outcome for itself.
      if (const auto commit = each.commit.lock()) commit->AwaitDurable().IgnoreError();
      if (const auto loop = each.loop.lock()) loop->RequestTurn();
    }
    lock.lock();
  }
  running_ = false;
}

}  // namespace promised::server
