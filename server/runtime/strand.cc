#include "server/runtime/strand.h"

#include <utility>

namespace promised::server {

void TurnTaker::RequestTurn() {
  std::unique_lock lock(mutex_);
  wanted_ = true;
  if (std::exchange(posted_, true)) return;
  lock.unlock();
  PostTurn();
}

void TurnTaker::PostTurn() {
  scheduler_.Post([this, self = shared_from_this()] {
    std::unique_lock lock(mutex_);
    wanted_ = false;
    lock.unlock();
    TakeTurn();
    lock.lock();
    posted_ = wanted_;
    if (!posted_) return;
    lock.unlock();
    // To the back of the queue, so that others get their turns.
    PostTurn();
  });
}

void TurnTaker::RequestTurnBy(engine::Time time) {
  const std::lock_guard lock(mutex_);
  // An alarm that is early only costs an empty turn, so most turns leave it be.
  if (alarm_.at <= time) return;
  scheduler_.Cancel(alarm_);
  alarm_ = scheduler_.PostAt(time, [weak = weak_from_this(), time] {
    const std::shared_ptr<TurnTaker> self = weak.lock();
    if (!self) return;
    std::unique_lock ring_lock(self->mutex_);
    if (self->alarm_.at == time) self->alarm_ = {};
    ring_lock.unlock();
    self->RequestTurn();
  });
}

}  // namespace promised::server
