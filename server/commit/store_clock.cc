#include "server/commit/store_clock.h"

#include <algorithm>

#include "absl/time/time.h"
#include "proto/rules/duration.h"
#include "server/runtime/log.h"

namespace promised::server {
namespace {

// How far the skews from `least` to `most` are from those of `known`; zero if they overlap.
engine::Duration Gap(const StoreClock::State& known, engine::Duration least,
                     engine::Duration most) {
  if (least > known.most_skew) return least - known.most_skew;
  return std::min(most - known.least_skew, engine::Duration::zero());
}

}  // namespace

StoreClock::State StoreClock::Observe(Time asked_at, Time reading) {
  const Time now = monotonic_.Now();
  const Duration least = reading - now;
  const Duration most = reading - asked_at;
  MutexLock lock(mutex_);
  // Another thread may have reported a step while this reading of the old clock was on its way.
  if (asked_at < stepped_at_ && abs(Gap(before_step_, least, most)) <= kTolerance) {
    return before_step_;
  }
  const State before = state_;
  const bool first = before.first_read == engine::kNever;
  const Duration gap = Gap(before, least, most);
  const bool overlaps = !first && gap == Duration::zero();
  state_.least_skew = overlaps ? std::max(before.least_skew, least) : least;
  state_.most_skew = overlaps ? std::min(before.most_skew, most) : most;
  if (first) state_.first_read = now;
  const Time previous_read = std::exchange(read_at_, asked_at);
  if (first || abs(gap) <= kTolerance) return state_;

  before_step_ = before;
  stepped_at_ = now;
  ++state_.steps;
  state_.stepped += gap;
  state_.steady_until = previous_read;
  if (reading - gap >= gain_ends_) gain_ = {};
  gain_ = std::max(gain_ + gap, Duration::zero());
  gain_ends_ = reading + retention_;
  const State after = state_;
  lock.unlock();
  LogWarning(
      gap > Duration::zero() ? "the clock has stepped forward" : "the clock has stepped back",
      {{"by", api::FormatDuration(absl::FromChrono(round<std::chrono::seconds>(abs(gap))))}});
  if (on_step_) on_step_();
  return after;
}

StoreClock::State StoreClock::state() const {
  const MutexLock lock(mutex_);
  return state_;
}

engine::Time StoreClock::ExpiryOf(Time settled_at) const {
  if (settled_at == engine::kNever) return settled_at;
  const Time plain = settled_at + retention_;
  const MutexLock lock(mutex_);
  return std::clamp(gain_ends_, plain, plain + gain_);
}

engine::Time StoreClock::LatestExpired(Time now) const {
  const MutexLock lock(mutex_);
  return now - retention_ - (now < gain_ends_ ? gain_ : Duration::zero());
}

engine::ClockStep StepTracker::Outstanding(const StoreClock::State& state, Time now,
                                           const engine::Header& header) const {
  constexpr engine::Duration kNone{0};
  const engine::Duration seen = state.stepped - followed_.stepped;
  const engine::Duration since_latest = now - header.clock;
  const Time first_read = state.first_read + state.least_skew + header.advanced;
  // The namespace is further ahead than the steps that this server saw can explain.
  if (since_latest < std::min(seen, kNone) - StoreClock::kTolerance) return {since_latest};

  // Another server's commit may be on the new clock already. The clock has stepped since that
  // commit by at most what it has gained, less the time since this server heard of it.
  engine::Duration by = seen;
  if (heard_at_ && (state.steps > followed_.steps + 1 || *heard_at_ >= state.steady_until)) {
    const engine::Duration since_heard =
        std::max(now - header.advanced - state.most_skew - *heard_at_, kNone);
    by = std::clamp(since_latest - since_heard, std::min(seen, kNone), std::max(seen, kNone));
  }
  if (abs(by) <= StoreClock::kTolerance) {
    if (since_latest < -StoreClock::kTolerance) return {since_latest};
    // The clock had stepped back, and was past its old time again when this server first saw it. It
    // may have been put right while no server ran, so the step is undone.
    const Time old_time = header.before_stepping_back();
    const bool returned = header.clock < old_time && old_time <= first_read;
    return {returned ? header.moved_back : kNone};
  }
  return {by, first_read - seen};
}

}  // namespace promised::server
