#pragma once

// Decides when retention sweeps a namespace, and commits each sweep. retention.h plans one.

#include "absl/status/status.h"
#include "server/commit/replica.h"
#include "server/commit/sweep_pace.h"

namespace promised::server {

// It belongs to the turn that is running, and needs the replica loaded.
class Sweeper {
 public:
  explicit Sweeper(Replica& replica) : replica_(replica) {}

  // On the monotonic clock.
  [[nodiscard]] Time NextDue() const;
  // Nothing may be staged.
  absl::Status Sweep();

 private:
  Replica& replica_;
  SweepPace pace_;
  Time not_before_ = Time::min();
};

}  // namespace promised::server
