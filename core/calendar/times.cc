#include "core/calendar/times.h"

#include <utility>

#include "core/calendar/zones.h"
#include "core/checks/status_macros.h"

namespace promised::calendar {
namespace {

constexpr std::chrono::sys_seconds kYear10000{std::chrono::seconds(253'402'300'800)};
// An expression that the clocks keep skipping for this long has no time.
constexpr int kMostYearsSkipped = 100;

absl::Time AtFixedTime(const Cron& cron, const absl::TimeZone& zone, absl::Time after) {
  for (absl::CivilMinute minute = absl::ToCivilMinute(after, zone);;) {
    const std::optional<absl::CivilMinute> next = cron.FirstFrom(minute + 1);
    if (!next) return absl::InfiniteFuture();
    minute = *next;
    const absl::TimeZone::TimeInfo shown = zone.At(minute);
    const absl::Time time = shown.kind == shown.SKIPPED ? shown.trans : shown.pre;
    if (time > after) return time;
  }
}

// Between two changes of the clocks, the wall clock is a fixed offset from UTC.
absl::Time ByWallClock(const Cron& cron, const absl::TimeZone& zone, absl::Time after) {
  const absl::Time end = after + absl::Hours(24 * 366) * kMostYearsSkipped;
  for (absl::Time from = after + absl::Seconds(1); from < end;) {
    const absl::CivilSecond shown = absl::ToCivilSecond(from, zone);
    const std::optional<absl::CivilMinute> next = cron.FirstFrom(absl::CivilMinute(shown + 59));
    if (!next) break;
    const absl::Time time = from + absl::Seconds(absl::CivilSecond(*next) - shown);
    absl::TimeZone::CivilTransition change;
    if (!zone.NextTransition(from, &change)) {
      // A zone's rules are listed as changes only for some centuries, but are applied for ever.
      return absl::ToCivilMinute(time, zone) == *next ? time : AtFixedTime(cron, zone, from);
    }
    from = zone.At(change.to).trans;
    if (time < from) return time;
  }
  return absl::InfiniteFuture();
}

}  // namespace

absl::StatusOr<Times> Times::OfCron(std::string_view expression, const std::string& zone) {
  Times times;
  PROMISED_ASSIGN_OR_RETURN(times.cron_, Cron::Parse(expression));
  const std::string& own = times.cron_->zone();
  times.zone_name_ = zone.empty() ? own : zone;
  if (times.zone_name_.empty() || times.zone_name_ == "utc") times.zone_name_ = "UTC";
  PROMISED_RETURN_IF_ERROR(CheckZoneName(times.zone_name_));
  if (!own.empty() && !zone.empty() && own != zone) {
    return absl::InvalidArgumentError("zone: the expression's CRON_TZ= names another; give one");
  }
  return times;
}

absl::Status Times::LoadZone() {
  if (is_ready()) return absl::OkStatus();
  PROMISED_ASSIGN_OR_RETURN(zone_, calendar::LoadZone(zone_name_));
  return absl::OkStatus();
}

Time Times::After(Time time) const {
  if (time >= kYear10000) return Time::max();
  const std::int64_t second = floor<std::chrono::seconds>(time).time_since_epoch().count();
  std::int64_t next = kYear10000.time_since_epoch().count();
  if (!cron_) {
    next = second < 0 ? 0 : (second / every_.count() + 1) * every_.count();
  } else if (zone_) {
    const auto find = cron_->follows_wall_clock() ? ByWallClock : AtFixedTime;
    next = absl::ToUnixSeconds(find(*cron_, *zone_, absl::FromUnixSeconds(second)));
  }
  const std::chrono::sys_seconds found{std::chrono::seconds(next)};
  return found < kYear10000 ? Time(found) : Time::max();
}

absl::Status Times::CheckOneIsAfter(Time time) const {
  if (After(time) != Time::max()) return absl::OkStatus();
  return absl::InvalidArgumentError(
      "the schedule never fires: the zone's clocks skip each of its times, or none is left before "
      "the year 10000");
}

Times::Tally Times::CountAllButLast(Time first, Time limit, std::uint64_t most_steps) const {
  if (limit <= first) return {};
  if (!cron_) {
    const std::int64_t count = (limit - first) / every_;
    return {static_cast<std::uint64_t>(count), first + (count - 1) * every_};
  }
  Tally tally;
  for (Time next = After(first); next <= limit && tally.count < most_steps; next = After(next)) {
    tally = {tally.count + 1, std::exchange(first, next)};
  }
  return tally;
}

}  // namespace promised::calendar
