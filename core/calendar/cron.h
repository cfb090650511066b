#pragma once

// A cron expression, as a set of minutes on a wall clock. times.h says when a zone's clocks show
// those.

#include <bitset>
#include <optional>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "absl/time/civil_time.h"

namespace promised::calendar {

class Cron {
 public:
  // An error is INVALID_ARGUMENT, and names the field that is at fault. An expression that never
  // matches is an error.
  static absl::StatusOr<Cron> Parse(std::string_view expression);

  // The expression with single spaces, and without its zone.
  [[nodiscard]] const std::string& text() const { return text_; }
  // What its CRON_TZ= prefix names; empty if it has none.
  [[nodiscard]] const std::string& zone() const { return zone_; }
  // Whether its minute or its hour starts with a star. Otherwise it names fixed times of day.
  [[nodiscard]] bool follows_wall_clock() const { return follows_wall_clock_; }

  // The first minute from `start` on that it matches, if there is one in the next 400 years.
  [[nodiscard]] std::optional<absl::CivilMinute> FirstFrom(absl::CivilMinute start) const;

 private:
  friend class CronReader;

  [[nodiscard]] bool HasDay(absl::CivilDay day) const;

  std::string text_;
  std::string zone_;
  std::bitset<64> minutes_;
  std::bitset<64> hours_;
  std::bitset<64> days_;
  std::bitset<64> months_;
  // Bit 8 * N + W stands for the weekday W, counted from Sunday: every one if N is 0, the Nth of
  // the month if N is 1 to 5, and the last if N is 6.
  std::bitset<64> weekdays_;
  bool last_day_ = false;
  bool last_working_day_ = false;
  // Whether it is enough that either the day of the month or the weekday matches.
  bool either_day_ = false;
  bool follows_wall_clock_ = false;
};

}  // namespace promised::calendar
