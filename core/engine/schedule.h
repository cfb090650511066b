#pragma once

// What a schedule knows of its times. Each goes one way through these states:
//
//   to come ──► due ──► waiting ──► has had its run
//                │         ▲
//                ▼         │ a backfill, or a jump of the clock that brings it again
//             skipped ─────┘
//
// The times that wait, and those that have had a run, are kept as stretches. So a schedule stays
// small, and never runs a time twice though retention has dropped the run.
// interpreter_schedules.cc submits the runs.

#include <algorithm>
#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/status/statusor.h"
#include "core/calendar/times.h"
#include "core/engine/record.h"

namespace promised::engine {

// The numbers of these three are those of the API and of the stored format.
enum class Overlap : std::uint8_t { kSkip = 1, kWait, kAllow, kReplace };
enum class CatchUp : std::uint8_t { kLatest = 1, kAll, kNone };
enum class SkipCause : std::uint8_t { kOverlap = 1, kMissed, kPaused, kTaken, kCleared };

// What some schedules have done, for the metrics.
struct ScheduleCounts {
  ScheduleCounts& operator+=(const ScheduleCounts& other);

  std::uint64_t runs = 0;
  std::array<std::uint64_t, static_cast<std::size_t>(SkipCause::kCleared) + 1>
      skips{};  // By cause.
};

// All that a user sets of a schedule, but for its tags.
struct Plan {
  Shared<calendar::Times> times;
  Overlap overlap = Overlap::kSkip;
  CatchUp catch_up = CatchUp::kLatest;
  Duration jitter{0};
  // What each run is made from.
  Shared<Step> step;
  Duration lease{0};
  Duration timeout{0};  // Zero for none.
  Inputs input;
};

struct Schedule {
  // Each of `times` from `first` to `last`. With no `times`, it is the one moment `first`.
  struct Stretch {
    [[nodiscard]] bool Has(Time time) const;

    Time first;
    Time last;
    Shared<calendar::Times> times;
    std::uint64_t count = 1;
    bool held = false;  // It waits until the schedule is resumed.
  };
  struct Skip {
    Time first;
    Time last;
    std::uint64_t count = 0;
    SkipCause cause = SkipCause::kOverlap;
  };
  // A recent request, with what its answer showed.
  struct Request {
    Digest digest{};
    Time manual_run = kNever;
    std::uint64_t backfilled = 0;
  };

  // Takes a first or a new plan. Times that have come stay as they were decided.
  void Follow(Plan changed, std::string_view id, Time now);
  // The clock has stepped back to `now`. The times after that come again, and so no longer wait.
  void Rewind(std::string_view id, Time now);
  void SetPaused(bool is_paused);

  // Skips each time that has come, or has it wait. It may stop early, with `next_due` still in the
  // past. Returns true if the runs that are pending must be cancelled.
  struct Moment {
    Time now;
    Time missed_before;
    bool has_pending_run = false;
  };
  bool TakeDueTimes(std::string_view id, const Moment& moment, ScheduleCounts& counts);

  // Has a time of its own wait for a run that was asked for.
  absl::Status AddManualRun(Time now);
  // Has the times from `from` and before `until` wait, but for those that do, or have had a run.
  // `looked_at` counts the times of all the backfills of one commit.
  absl::Status AddBackfill(Time from, Time until, std::uint64_t& looked_at);
  void ClearWaiting(ScheduleCounts& counts);

  [[nodiscard]] bool has_waiting() const;  // Other than held times.
  // The first `most` of those, in the order in which they are to run.
  [[nodiscard]] std::vector<Time> FirstWaiting(std::size_t most) const;
  // Takes out the first, which has had its run unless `skip` is given.
  void PassFirstWaiting(std::optional<SkipCause> skip, ScheduleCounts& counts);
  // Takes out the first, which had its run before.
  Stretch DropFirstWaiting();

  [[nodiscard]] bool HasRun(Time time) const;
  [[nodiscard]] bool MayHaveRun(Time time) const;
  // The time that comes after one that has come.
  [[nodiscard]] Time After(Time time) const { return plan.times->After(std::max(time, since)); }

  Plan plan;
  Time since;  // When the plan got its times. Only later ones count.
  Time next = kNever;
  Time next_due = kNever;  // With its jitter.
  bool paused = false;

  std::vector<Stretch> waiting;
  std::vector<Stretch> done;
  // Closed intervals, in order, that cover the stretches for which `done` had no room.
  std::vector<std::pair<Time, Time>> forgotten;

  std::uint64_t runs = 0;
  Time last_run = kNever;
  std::uint64_t skipped = 0;
  std::vector<Skip> skips;  // The latest, oldest first.
  Time manual_run = kNever;
  std::uint64_t backfilled = 0;
  std::vector<Request> requests;  // The latest that had keys, oldest first.

 private:
  void SetNext(std::string_view id, Time time);
  void NoteSkip(const Stretch& stretch, SkipCause cause, ScheduleCounts& counts);
  void NoteDone(Stretch stretch);
  // Returns false if there is no room.
  bool AddWaiting(Stretch stretch);
  [[nodiscard]] bool HasRunOrWaits(Time time) const;
};

// The id of a schedule's run. Only one that was asked for has a fraction of a second in its time.
std::string RunIdOf(std::string_view schedule, Time time);

}  // namespace promised::engine
