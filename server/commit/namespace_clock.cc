#include "server/commit/namespace_clock.h"

#include <algorithm>
#include <chrono>

#include "proto/rules/duration.h"
#include "server/runtime/log.h"

namespace promised::server {

Time NamespaceClock::ToMonotonic(Time time, const engine::Header& header) const {
  if (time == engine::kNever) return time;
  return context_.clock.ToMonotonic(time - header.advanced);
}

Time NamespaceClock::Estimate(const engine::Header& header) const {
  return std::max(context_.clock.Now() + header.advanced, header.clock);
}

Time NamespaceClock::NextRun(const engine::Engine& engine) const {
  if (must_run_ || steps_.IsBehind(context_.clock.state())) return Monotonic();
  // A commit by another server may have taken the namespace's clock past a time that is due.
  const auto when = [&](Time due) {
    return due <= engine.header().clock ? Monotonic() : ToMonotonic(due, engine.header());
  };
  return std::min(when(std::min(engine.NextDue(), engine.queues().NextRelief())),
                  std::max(when(engine.NextVerdict()), hearing_.doubtful_until()));
}

NamespaceClock::Reading NamespaceClock::BeginReading(Time asked_at, Time store_time) {
  return {.read_at = Monotonic(),
          .state = context_.clock.Observe(asked_at, store_time),
          .now = store_time};
}

void NamespaceClock::EndReading(Reading& reading, Time asked_at, const engine::Header& header) {
  reading.now += header.advanced;
  OnBusySince(asked_at);
  hearing_.OnTransaction(std::max(reading.now, header.clock));
  reading.step = steps_.Outstanding(reading.state, reading.now, header);
}

void NamespaceClock::BeforeRun(const Reading& reading, const engine::Header& header,
                               Time oldest_call, engine::Bounds& bounds) {
  const engine::ClockStep& step = reading.step;
  if (reading.has_step() && !header.vacant()) hearing_.OnClockStep(reading.now);
  // The store's clock has logged the steps that this server saw.
  if (reading.has_step() && step.steady_since == engine::kNever) {
    LogWarning(
        step.by < engine::Duration::zero()
            ? "the clock has stepped back since a namespace was last written"
            : "the clock is back at the time that it once stepped back from",
        {{"namespace", name_},
         {"by", api::FormatDuration(absl::FromChrono(round<std::chrono::seconds>(abs(step.by))))}});
  }
  const Time now = reading.has_step() ? reading.now : std::max(reading.now, header.clock);
  bounds.heard = hearing_.HeardBy({reading.read_at, now}, oldest_call);
  bounds.step = step;
  bounds.has_test_clock = context_.options.test_clock;
}

void NamespaceClock::AfterRun(const Reading& reading, const engine::Header& header) {
  // The first write to a vacant namespace may have taken its clock back.
  if (!header.vacant()) hearing_.OnTransaction(std::max(reading.now, header.clock));
  steps_.OnFollowed(reading.state);
  must_run_ = false;
}

bool NamespaceClock::AllowsPlannedCommit(const Reading& reading) {
  if (reading.has_step()) {
    must_run_ = true;
    return false;
  }
  steps_.OnFollowed(reading.state);
  return true;
}

void NamespaceClock::OnLoaded() {
  hearing_.OnOutage();
  must_run_ = true;
}

}  // namespace promised::server
