#pragma once

// The store's wall clock, as this server sees it. Comparing each reading with the server's
// monotonic clock shows when it steps: because it was set, or because PostgreSQL has moved to a
// machine with another time. docs/concepts.md says what a step does to promises.

#include <cstdint>
#include <functional>
#include <optional>

#include "core/checks/mutex.h"
#include "core/engine/bounds.h"
#include "core/engine/changes.h"
#include "server/runtime/scheduler.h"

namespace promised::server {

// Thread-safe.
class StoreClock {
 public:
  using Time = engine::Time;
  using Duration = engine::Duration;

  // A smaller change is drift, and moves nothing.
  static constexpr Duration kTolerance = std::chrono::seconds(1);

  // What is known of the clock at one reading.
  struct State {
    // The store's clock minus the monotonic one is between these.
    Duration least_skew{0};
    Duration most_skew{0};
    // The number and the sum of all steps so far.
    std::uint64_t steps = 0;
    Duration stepped{0};
    // On the monotonic clock: the first reading, and the last one before the latest step.
    Time first_read = engine::kNever;
    Time steady_until;
  };

  StoreClock(const Scheduler& monotonic, Duration retention)
      : monotonic_(monotonic), retention_(retention) {}

  // `on_step` runs on the thread that notices a step. Set it before the first reading.
  void OnStep(std::function<void()> on_step) { on_step_ = std::move(on_step); }

  // Takes a reading that was asked for at `asked_at` on the monotonic clock, and has just come.
  State Observe(Time asked_at, Time reading);
  [[nodiscard]] State state() const;

  // The store's clock is at least this.
  [[nodiscard]] Time Now() const { return monotonic_.Now() + state().least_skew; }
  [[nodiscard]] Time ToMonotonic(Time time) const {
    return time == engine::kNever ? time : time - state().least_skew;
  }

  // These two say when retention ends. Dropping a promise cannot be undone, so a forward step does
  // not count towards the age of those that settled before it. A namespace that follows the step
  // records that too, but one that is not loaded cannot.
  [[nodiscard]] Time ExpiryOf(Time settled_at) const;
  [[nodiscard]] Time LatestExpired(Time now) const;

 private:
  const Scheduler& monotonic_;
  const Duration retention_;
  std::function<void()> on_step_;

  mutable Mutex mutex_;
  State state_ ABSL_GUARDED_BY(mutex_);
  State before_step_ ABSL_GUARDED_BY(mutex_);
  Time read_at_ ABSL_GUARDED_BY(mutex_);
  Time stepped_at_ ABSL_GUARDED_BY(mutex_) = Time::min();
  // What recent steps have added to the clock, and the store's time at which that stops mattering.
  Duration gain_ ABSL_GUARDED_BY(mutex_){0};
  Time gain_ends_ ABSL_GUARDED_BY(mutex_);
};

// Works out which step one namespace has yet to follow. Servers that share a store each see a step,
// and only the first to commit after it may apply it. Where that cannot be told, the answer errs
// towards durations that end late.
class StepTracker {
 public:
  using Time = engine::Time;

  explicit StepTracker(const StoreClock::State& state) : followed_(state) {}

  // Notes that commits which this server did not make were taken in at this monotonic time.
  void OnForeignCommit(Time at) { heard_at_ = at; }
  [[nodiscard]] bool IsBehind(const StoreClock::State& state) const {
    return state.steps != followed_.steps;
  }
  // `now` is the reading that gave `state`, on the namespace's clock.
  [[nodiscard]] engine::ClockStep Outstanding(const StoreClock::State& state, Time now,
                                              const engine::Header& header) const;
  void OnFollowed(const StoreClock::State& state) { *this = StepTracker(state); }

 private:
  StoreClock::State followed_;
  std::optional<Time> heard_at_;
};

}  // namespace promised::server
