#pragma once

// The times of a schedule: those of a cron expression in a zone, or the multiples of an interval.
//
// Where the clocks change, the rules are those of Debian's cron. A fixed time of day that is
// skipped comes right after the gap, and one that is repeated comes only the first time. An
// expression that follows the wall clock matches whenever the clock shows one of its minutes.

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "absl/time/time.h"
#include "core/calendar/cron.h"

namespace promised::calendar {

using Time = std::chrono::sys_time<std::chrono::microseconds>;

class Times {
 public:
  // The interval must be at least a second.
  explicit Times(std::chrono::seconds every) : every_(every) {}
  // An empty zone is that of the expression's prefix, or else UTC. It is not loaded yet.
  static absl::StatusOr<Times> OfCron(std::string_view expression, const std::string& zone);

  // zones.h says where it comes from.
  absl::Status LoadZone();
  // False until the zone has been loaded. Until then there are no times.
  [[nodiscard]] bool is_ready() const { return !cron_ || zone_; }

  // These two are empty for an interval.
  [[nodiscard]] std::string cron() const { return cron_ ? cron_->text() : ""; }
  [[nodiscard]] const std::string& zone() const { return zone_name_; }
  // Zero for an expression.
  [[nodiscard]] std::chrono::seconds every() const { return every_; }

  // The first of the times that is later than `time`. Time::max() if none is before the year 10000.
  [[nodiscard]] Time After(Time time) const;
  // The first that is no earlier than `time`.
  [[nodiscard]] Time From(Time time) const { return After(time - Time::duration(1)); }

  // Fails if none of the times is later than `time`.
  [[nodiscard]] absl::Status CheckOneIsAfter(Time time) const;

  // Counts the times from `first`, which must be one of them, that have another after them by
  // `limit`. It stops after `most_steps` if it must go from each to the next.
  struct Tally {
    std::uint64_t count = 0;
    Time last;
  };
  [[nodiscard]] Tally CountAllButLast(Time first, Time limit, std::uint64_t most_steps) const;

  bool operator==(const Times& other) const {
    return every_ == other.every_ && cron() == other.cron() && zone_name_ == other.zone_name_;
  }

 private:
  Times() = default;

  std::chrono::seconds every_{0};
  std::optional<Cron> cron_;
  std::string zone_name_;
  std::optional<absl::TimeZone> zone_;
};

}  // namespace promised::calendar
