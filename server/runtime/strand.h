#pragma once

#include <memory>

#include "core/checks/mutex.h"
#include "server/runtime/scheduler.h"

namespace promised::server {

// A strand runs its work on a scheduler one turn at a time, so the state of that work needs no
// lock. Several requests may share one turn, but some turn always begins after each request. A
// strand must be owned by a shared_ptr.
class Strand : public std::enable_shared_from_this<Strand> {
 public:
  Strand(const Strand&) = delete;
  Strand& operator=(const Strand&) = delete;
  virtual ~Strand() { scheduler_.Cancel(alarm_); }

  // Thread-safe.
  void RequestTurn();

 protected:
  explicit Strand(Scheduler& scheduler) : scheduler_(scheduler) {}

  // Asks for a turn at `time` or sooner. Call it only from a turn, and again in each later turn
  // that still needs it.
  void RequestTurnBy(engine::Time time);

 private:
  virtual void TakeTurn() = 0;
  void PostTurn();

  Scheduler& scheduler_;
  Mutex mutex_;
  bool posted_ ABSL_GUARDED_BY(mutex_) = false;
  bool wanted_ ABSL_GUARDED_BY(mutex_) = false;
  Scheduler::Timer alarm_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace promised::server
