#include "server/runtime/strand.h"

#include <utility>

namespace promised::server {

void Strand::RequestTurn() {
  MutexLock lock(mutex_);
  wanted_ = true;
  if (std::exchange(posted_, true)) return;
  lock.unlock();
  PostTurn();
}

void Strand::PostTurn() {
  scheduler_.Post([this, self = shared_from_this()] {
    MutexLock lock(mutex_);
    wanted_ = false;
    lock.unlock();
    TakeTurn();
    lock.lock();
    posted_ = wanted_;
    if (!posted_) return;
    lock.unlock();
    // The next turn goes to the back of the scheduler's queue, so that other strands are not
    // starved.
    PostTurn();
  });
}

void Strand::RequestTurnBy(engine::Time time) {
  const MutexLock lock(mutex_);
  // An alarm that rings early only costs an empty turn, so an earlier alarm is kept.
  if (alarm_.at <= time) return;
  scheduler_.Cancel(alarm_);
  alarm_ = scheduler_.PostAt(time, [weak = weak_from_this(), time] {
    const std::shared_ptr<Strand> self = weak.lock();
    if (!self) return;
    MutexLock ring_lock(self->mutex_);
    if (self->alarm_.at == time) self->alarm_ = {};
    ring_lock.unlock();
    self->RequestTurn();
  });
}

}  // namespace promised::server
