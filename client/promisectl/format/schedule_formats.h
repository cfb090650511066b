#pragma once

#include <string>
#include <vector>

#include "absl/time/time.h"
#include "promised/schedule.h"
#include "promised/snapshot.h"

namespace promised::cli {

// As in "30 2 * * * in Europe/Berlin" or "every 15m".
std::string DescribeTimes(const ScheduleDetail& schedule);

// How many times were skipped, when and why.
std::string DescribeSkip(const ScheduleSkip& skip);

// The parts of one line that says how a pending schedule stands.
std::vector<std::string> ScheduleSummary(const ScheduleDetail& schedule);

// These return the rows of a table.
std::string ScheduleHeading();
std::string ScheduleRow(const Snapshot& promise);

// {"time":"…"}, which is what `schedule times` and `advance` print for programs.
std::string TimeJson(absl::Time time);

}  // namespace promised::cli
