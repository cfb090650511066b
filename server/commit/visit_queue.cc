#include "server/commit/visit_queue.h"

#include <chrono>
#include <utility>

namespace promised::server {
namespace {

constexpr std::size_t kVisitsAtOnce = 4;
constexpr std::chrono::milliseconds kOutageBackOff{200};

}  // namespace

void VisitQueue::Add(std::shared_ptr<CommitLoop> loop) {
  MutexLock lock(mutex_);
  if (!queued_.insert(loop.get()).second) return;
  queue_.push_back(std::move(loop));
  lock.unlock();
  StartVisits();
}

std::size_t VisitQueue::size() const {
  const MutexLock lock(mutex_);
  return queue_.size();
}

void VisitQueue::StartVisits() {
  while (true) {
    MutexLock lock(mutex_);
    if (paused_ || queue_.empty() || running_ >= (failing_ ? 1 : kVisitsAtOnce)) return;
    const std::shared_ptr<CommitLoop> loop = std::move(queue_.front());
    queue_.pop_front();
    queued_.erase(loop.get());
    ++running_;
    lock.unlock();
    loop->Submit({.done = [this, visited = loop.get()](const absl::StatusOr<TurnResult>& turn) {
      OnVisited(!turn.ok() && visited->state().in_outage);
    }});
  }
}

void VisitQueue::OnVisited(bool failed) {
  MutexLock lock(mutex_);
  --running_;
  failing_ = failed;
  if (failed && !std::exchange(paused_, true)) {
    scheduler_.PostAt(scheduler_.Now() + kOutageBackOff, [this] {
      MutexLock resume_lock(mutex_);
      paused_ = false;
      resume_lock.unlock();
      StartVisits();
    });
  }
  lock.unlock();
  StartVisits();
}

}  // namespace promised::server
