#include "server/commit/syncer.h"

#include <utility>

namespace promised::server {

void Syncer::Add(std::weak_ptr<StagedCommit> commit, std::weak_ptr<Strand> loop) {
  MutexLock lock(mutex_);
  waiting_.push_back({std::move(commit), std::move(loop)});
  if (std::exchange(posted_, true)) return;
  lock.unlock();
  Post();
}

void Syncer::Post() {
  scheduler_.PostLast([this] { Run(); });
}

void Syncer::Run() {
  MutexLock lock(mutex_);
  const std::vector<Waiting> taken = std::exchange(waiting_, {});
  lock.unlock();
  for (const Waiting& each : taken) {
    // The loop reads the outcome for itself.
    if (const auto commit = each.commit.lock()) commit->AwaitDurable().IgnoreError();
    if (const auto loop = each.loop.lock()) loop->RequestTurn();
  }
  lock.lock();
  posted_ = !waiting_.empty();
  if (!posted_) return;
  lock.unlock();
  Post();
}

}  // namespace promised::server
