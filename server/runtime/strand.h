#pragma once

#include <memory>
#include <mutex>

#include "server/runtime/scheduler.h"

namespace promised::server {

// Something whose work runs on a scheduler one turn at a time, so that the state
// of that work needs no lock. Many requests may share a turn, but a turn always
// begins after each. It must be owned by a shared_ptr.
class TurnTaker : public std::enable_shared_from_this<TurnTaker> {
 public:
  TurnTaker(const TurnTaker&) = delete;
  TurnTaker& operator=(const TurnTaker&) = delete;
  virtual ~TurnTaker() { scheduler_.Cancel(alarm_); }

  // Thread-safe.
  void RequestTurn();

 protected:
  explicit TurnTaker(Scheduler& scheduler) : scheduler_(scheduler) {}

  // Asks for a turn at `time` or sooner. Only from a turn, and each turn must
  // ask again.
  void RequestTurnBy(engine::Time time);

 private:
  virtual void TakeTurn() = 0;
  void PostTurn();

  Scheduler& scheduler_;
  std::mutex mutex_;  // Guards the rest.
  bool posted_ = false;
  bool wanted_ = false;
  Scheduler::Timer alarm_;
};

}  // namespace promised::server
