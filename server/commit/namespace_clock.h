#pragma once

// One namespace's view of time. Its promises go by the store's clock, which can step, and which a
// test may have moved ahead. Its loop goes by the monotonic clock.

#include <string>

#include "core/engine/engine.h"
#include "server/commit/context.h"
#include "server/commit/hearing.h"
#include "server/commit/store_clock.h"

namespace promised::server {

// It belongs to the turn that is running.
class NamespaceClock {
 public:
  // What a transaction has told of the time.
  struct Reading {
    [[nodiscard]] bool has_step() const { return step.by != engine::Duration::zero(); }

    Time read_at;  // On the monotonic clock.
    StoreClock::State state;
    Time now;                // On the namespace's clock.
    engine::ClockStep step;  // What the namespace has yet to follow.
  };

  // `name` must outlive it.
  NamespaceClock(Context& context, const std::string& name) : context_(context), name_(name) {}

  [[nodiscard]] Time Monotonic() const { return context_.writers.Now(); }
  [[nodiscard]] Time ToMonotonic(Time time, const engine::Header& header) const;
  // The namespace's time, as far as it is known without a transaction.
  [[nodiscard]] Time Estimate(const engine::Header& header) const;
  // The monotonic time at which the engine must next run, though no job comes.
  [[nodiscard]] Time NextRun(const engine::Engine& engine) const;

  // A reading takes two calls, between which the engine catches up. `asked_at` is the monotonic
  // time at which the transaction was asked for.
  [[nodiscard]] Reading BeginReading(Time asked_at, Time store_time);
  void EndReading(Reading& reading, Time asked_at, const engine::Header& header);

  // Sets what `bounds` says of time. `oldest_call` is as for Hearing::HeardBy.
  void BeforeRun(const Reading& reading, const engine::Header& header, Time oldest_call,
                 engine::Bounds& bounds);
  // The engine has run, and its commit, if any, has been staged.
  void AfterRun(const Reading& reading, const engine::Header& header);
  // Whether a commit that the engine does not run may be made now. It would hide a step of the
  // clock from other servers, so after one the engine must run first.
  [[nodiscard]] bool AllowsPlannedCommit(const Reading& reading);

  void OnForeignCommit() { steps_.OnForeignCommit(Monotonic()); }
  // The engine has been loaded afresh.
  void OnLoaded();
  // The loop has worked since this monotonic time.
  void OnBusySince(Time time) { hearing_.OnBusy(time, Monotonic()); }

 private:
  Context& context_;
  const std::string& name_;
  StepTracker steps_{context_.clock.state()};
  Hearing hearing_{context_.stalls};
  bool must_run_ = false;  // The engine has been loaded, or has a step of the clock to follow.
};

}  // namespace promised::server
