#pragma once

// A task that kills its worker takes that worker's other tasks with it, and would use up their
// attempts along with its own. So a task whose leases keep lapsing is a *suspect*, and a worker
// holds one suspect at a time. Then only the guilty one goes on failing.

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <string_view>

#include "core/engine/record.h"

namespace promised::engine {

inline constexpr std::string_view kLeaseLapsed = "the lease lapsed";

// Whether a task that is queued or leased has had two leases in a row lapse, or has had one lapse
// and has only this attempt left.
inline bool IsSuspect(const Step& step) {
  // A worker has answered since the latest lapse, so the task did not kill that one.
  if (step.attempts == 0 || step.retry_digest != Digest()) return false;
  const std::uint32_t running = step.stage == Stage::kLeased ? 1 : 0;
  const std::uint32_t used = step.attempts - running;
  const std::uint32_t lapses = used + 1 >= step.max_attempts ? 1 : 2;
  if (used < lapses || step.history.size() < running + lapses) return false;
  const auto latest = step.history.rbegin() + running;
  return std::all_of(latest, latest + lapses,
                     [](const Attempt& attempt) { return attempt.failure == kLeaseLapsed; });
}

// Whether a leased suspect has run for longer than it did when it last lapsed, or for ten minutes.
// It then makes room for the next suspect, which it may even be waiting for.
inline bool HasOutlivedItsLapse(const Step& step, Time now) {
  if (!IsSuspect(step)) return false;
  const Attempt& lapsed = step.history[step.history.size() - 2];
  return now - step.history.back().start >
         std::min<Duration>(lapsed.end - lapsed.start, std::chrono::minutes(10));
}

}  // namespace promised::engine
