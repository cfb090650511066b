#include "core/calendar/times.h"

#include <algorithm>
#include <cstdlib>
#include <filesystem>
#include <system_error>
#include <utility>
#include <vector>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "core/checks/status_macros.h"

namespace promised::calendar {
namespace {

constexpr std::size_t kMostZoneBytes = 64;
constexpr std::chrono::sys_seconds kYear10000{std::chrono::seconds(253'402'300'800)};
// An expression that the clocks keep skipping for this long has no time.
constexpr int kMostYearsSkipped = 100;

std::filesystem::path ZoneFolder() {
  const char* given = std::getenv("TZDIR");
  return given != nullptr && *given != '\0' ? given : "/usr/share/zoneinfo";
}

// The zone whose name differs only in case or in spaces; empty if there is none.
std::string ZoneLike(const std::string& name) {
  const std::vector<std::string> parts =
      absl::StrSplit(absl::StrReplaceAll(absl::StripAsciiWhitespace(name), {{" ", "_"}}), '/');
  std::filesystem::path found;
  std::error_code error;
  for (const std::string& part : parts) {
    const std::filesystem::path parent = found;
    for (const auto& entry : std::filesystem::directory_iterator(ZoneFolder() / parent, error)) {
      const std::string own = entry.path().filename();
      if (absl::EqualsIgnoreCase(own, part)) found = parent / own;
    }
    if (found == parent) return "";
  }
  return found != name && is_regular_file(ZoneFolder() / found, error) ? found : "";
}

absl::Status UnknownZone(const std::string& name) {
  const std::string like = ZoneLike(name);
  return absl::InvalidArgumentError(
      absl::StrCat("zone: \"", absl::CHexEscape(name.substr(0, kMostZoneBytes)), "\" is unknown; ",
                   like.empty() ? "give an IANA name, such as Europe/Berlin or UTC"
                                : "did you mean " + like + "?"));
}

// Abseil would also take a path, and names whose meaning depends on the machine.
bool IsZoneName(const std::string& name) {
  return name.size() <= kMostZoneBytes && absl::ascii_isupper(name[0]) &&
         std::ranges::all_of(name, [](char letter) {
           return absl::ascii_isalnum(letter) ||
                  std::string_view("/_+-").find(letter) != std::string_view::npos;
         });
}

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
  if (!IsZoneName(times.zone_name_)) return UnknownZone(times.zone_name_);
  if (!own.empty() && !zone.empty() && own != zone) {
    return absl::InvalidArgumentError("zone: the expression's CRON_TZ= names another; give one");
  }
  return times;
}

absl::Status Times::LoadZone() {
  if (is_ready()) return absl::OkStatus();
  absl::TimeZone zone = absl::UTCTimeZone();
  if (zone_name_ != "UTC") {
    // Abseil remembers each name that it has failed to load, so it is not asked for a missing file.
    const std::filesystem::path folder = ZoneFolder();
    std::error_code error;
    if (!exists(folder / "UTC", error) && !exists(folder / zone_name_, error)) {
      return absl::InvalidArgumentError(absl::StrCat(
          "zone: ", zone_name_, " cannot be loaded, since there is no zone data; install tzdata"));
    }
    if (!is_regular_file(folder / zone_name_, error) || !absl::LoadTimeZone(zone_name_, &zone)) {
      return UnknownZone(zone_name_);
    }
  }
  zone_ = zone;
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
