#include "server/commit/sweeper.h"

#include <algorithm>
#include <chrono>

#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "server/commit/retention.h"
#include "server/commit/store_failure.h"

namespace promised::server {
namespace {

// A sweep that meets damage tries again after this long.
constexpr std::chrono::minutes kDamageBackOff{1};

}  // namespace

Time Sweeper::NextDue() const {
  const StoreClock& clock = replica_.context().clock;
  const engine::Header& header = replica_.header();
  // A sweep also records that the clock has run steadily past the time that it stepped back from.
  const Time due = std::min(clock.ToMonotonic(clock.ExpiryOf(header.sweep_from)),
                            replica_.clock().ToMonotonic(header.before_stepping_back(), header));
  return std::max(due, not_before_);
}

absl::Status Sweeper::Sweep() {
  PROMISED_ASSIGN_OR_RETURN(const Replica::Begun begun, replica_.Begin());
  NamespaceClock& clock = replica_.clock();
  if (!clock.AllowsPlannedCommit(begun.time)) return absl::OkStatus();
  const engine::Header header = replica_.header();
  const Time now = std::max(begun.time.now, header.clock);
  // A test that has moved the time on must still find what happened on the way.
  const Time expired = replica_.context().clock.LatestExpired(now - header.advanced);
  not_before_ = clock.Monotonic() + SweepPace::kPause;
  const bool caught_up = header.before_stepping_back() <= now;
  if (header.sweep_from > expired && !caught_up) return absl::OkStatus();

  pace_.OnSettled(replica_.TakeSettledCount());
  absl::StatusOr<engine::Changes> sweep =
      PlanSweep(replica_.engine(), begun.snapshot(), expired, pace_.limit());
  if (absl::IsDataLoss(sweep.status())) {
    LogFailure(
        absl::StrCat("a namespace is damaged, so retention has stopped at revision ", header.swept),
        replica_.name(), sweep.status());
    not_before_ = clock.Monotonic() + kDamageBackOff;
    return absl::OkStatus();
  }
  PROMISED_RETURN_IF_ERROR(sweep.status());
  sweep->header.clock = now;
  if (caught_up) sweep->header.moved_back = {};
  PROMISED_RETURN_IF_ERROR(replica_.Commit(*begun.transaction, *sweep));
  if (!pace_.OnSwept(sweep->header.swept - header.swept, sweep->header.sweep_from <= expired)) {
    not_before_ = Time::min();
  }
  return absl::OkStatus();
}

}  // namespace promised::server
