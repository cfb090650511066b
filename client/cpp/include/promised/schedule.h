#pragma once

// A schedule is a pending promise that submits a task, its *run*, at each of its times:
//
//   const auto times = ScheduleOptions().Cron("30 2 * * *").Zone("Europe/Berlin");
//   client.Schedule("nightly", "report", times);
//
// A run's id is the schedule's, a slash, and its time in UTC. docs/schedules.md has the rules.

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/time/time.h"
#include "promised/snapshot.h"

namespace promised {

// These have the numbers and the meanings of the enums in promised.proto.
enum class Overlap { kSkip = 1, kWait, kAllow, kReplace };
enum class CatchUp { kLatest = 1, kAll, kNone };
enum class SkipCause { kOverlap = 1, kMissed, kPaused, kTaken, kCleared };

// The words that promisectl uses.
std::string_view Name(Overlap overlap);
std::string_view Name(CatchUp catch_up);
std::string_view Name(SkipCause cause);

// When a schedule makes its runs. Set the fields, or chain the setters.
class ScheduleOptions {
 public:
  ScheduleOptions() = default;

  // Set exactly one. The first takes five fields, by the rules of Debian's cron, or a word such as
  // "@daily". The second takes whole seconds, and its times are their multiples since 1970.
  ScheduleOptions& Cron(std::string value) { return Set(cron, std::move(value)); }
  ScheduleOptions& Every(absl::Duration value) { return Set(every, value); }

  // For Cron: an IANA time zone, such as "Europe/Berlin". Unset means UTC, and empty is refused.
  ScheduleOptions& Zone(std::string value) { return Set(zone, std::move(value)); }

  // What it does at one of its times if an earlier run is pending.
  ScheduleOptions& Overlap(promised::Overlap value) { return Set(overlap, value); }

  // What it does about the times that it has missed in an outage.
  ScheduleOptions& CatchUp(promised::CatchUp value) { return Set(catch_up, value); }

  // Each run is put off at random by up to this, but never to the next time.
  ScheduleOptions& Jitter(absl::Duration value) { return Set(jitter, value); }

  std::optional<std::string> cron;
  std::optional<absl::Duration> every;
  std::optional<std::string> zone;
  promised::Overlap overlap = promised::Overlap::kSkip;
  promised::CatchUp catch_up = promised::CatchUp::kLatest;
  std::optional<absl::Duration> jitter;

 private:
  template <typename Field, typename X>
  ScheduleOptions& Set(Field& field, X&& value) {
    field = std::forward<X>(value);
    return *this;
  }
};

// Times in a row that a schedule skipped for one reason.
struct ScheduleSkip {
  absl::Time first;
  absl::Time last;
  std::uint64_t count = 0;
  SkipCause cause;
};

struct ScheduleDetail {
  // As in ScheduleOptions. With `every`, the first two are empty; otherwise neither is.
  std::string cron;
  std::string zone;
  std::optional<absl::Duration> every;
  Overlap overlap;
  CatchUp catch_up;
  std::optional<absl::Duration> jitter;

  StepDetail submit;  // The settings and the input of each run. It has no stage.
  std::optional<absl::Duration> run_timeout;

  bool paused = false;
  std::vector<absl::Time> next_times;  // The next three, without jitter. None once it has settled.
  std::uint64_t runs = 0;              // How many it has made.
  std::string last_run;                // The id of the latest, or empty.
  std::uint64_t waiting = 0;           // How many times wait for their runs.
  std::uint64_t skipped = 0;
  std::vector<ScheduleSkip> skips;  // The latest 10 stretches of those, oldest first.

  std::string manual_run;        // The id of the run that the latest RunSchedule asked for.
  std::uint64_t backfilled = 0;  // How many times the latest Backfill added.
  std::string problem;           // Why the server that answered makes no runs for it, or empty.
};

}  // namespace promised
