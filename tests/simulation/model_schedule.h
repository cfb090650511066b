#pragma once

// What a promise of the model has besides if it is a schedule. Every time is listed by itself, and
// none is ever forgotten.

#include <chrono>
#include <cstdint>
#include <deque>
#include <set>
#include <string>
#include <vector>

#include "promised/v1/promised.pb.h"
#include "tests/simulation/turn.h"

namespace promised::test {

// The only cron expression that the model knows.
inline constexpr const char* kEveryMinute = "* * * * *";

struct ModelSchedule {
  struct Waiting {
    Micros time;
    Micros interval{};  // Of the times that it is one of. Zero if it stands alone.
    Micros follows{};   // The time before it, if they began to wait in a row.
    bool held = false;  // It waited when the schedule was paused.
  };
  // A request with a key that was applied, and what its answer showed.
  struct Request {
    std::string content;
    std::string manual_run;
    std::uint64_t backfilled;
  };

  [[nodiscard]] std::chrono::seconds interval() const;
  // The first of the settings' times that is later.
  [[nodiscard]] Micros TimeAfter(Micros time) const;
  // The time that comes after `time`, which may be one of earlier settings.
  [[nodiscard]] Micros Successor(Micros time) const;
  [[nodiscard]] bool HasRunOrWaits(Micros time) const;
  // Whether a time waits that is not held.
  [[nodiscard]] bool wants_run() const;
  // It grows by one with each time that gets a run or is skipped.
  [[nodiscard]] std::uint64_t decided() const { return runs + skipped; }
  // Puts a time behind those that wait.
  void Wait(Micros time);
  // `in_a_row` says that it follows the last skipped time, even if by earlier settings.
  void Skip(Micros time, v1::SkipCause cause, bool in_a_row = false);
  [[nodiscard]] v1::ScheduleDetail ToMessage(bool is_pending) const;

  v1::SetScheduleRequest settings;  // With its defaults filled in.
  Micros times_set{};               // When its times last changed.
  Micros next = Micros::max();
  Micros next_due = Micros::max();  // With its jitter.
  bool paused = false;
  std::deque<Waiting> waiting;  // In the order in which they are to run.
  std::set<Micros> have_run;

  std::uint64_t runs = 0;
  std::string last_run;
  std::uint64_t skipped = 0;
  std::vector<v1::Skip> skips;
  Micros manual_time{};
  std::string manual_run;
  std::uint64_t backfilled = 0;
  std::deque<Request> requests;
};

std::string IdOfRun(const std::string& schedule, Micros time);

}  // namespace promised::test
