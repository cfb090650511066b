#pragma once

#include <chrono>
#include <cstdint>
#include <set>
#include <utility>

#include "tests/simulation/journal.h"
#include "tests/simulation/turn.h"

namespace promised::test {

// Checks that no time of a schedule ever has two runs, or a run before it has come. It goes only by
// what one namespace's commits have stored, so it holds even if the model and the server share a
// mistake.
class RunCensus {
 public:
  explicit RunCensus(Journal& journal) : journal_(journal) {}

  void OnTurn(const Turn& turn) {
    for (const Turn::Run& run : turn.runs) {
      if (!runs_.insert(run.sequence).second) continue;
      const auto schedule = turn.schedules.find(run.schedule);
      if (schedule == turn.schedules.end()) {
        return journal_.Require(false, "a run was stored without its schedule ", run.schedule);
      }
      // A run that was asked for is of no time of the schedule's.
      if (run.time % std::chrono::seconds(1) != Micros::zero()) continue;
      journal_.Require(run.time <= turn.clock, "the time ", run.time.count(), " of ", run.schedule,
                       " has a run before it has come");
      journal_.Require(times_.emplace(schedule->second.sequence, run.time).second, "the time ",
                       run.time.count(), " of ", run.schedule, " has a second run");
    }
  }

 private:
  Journal& journal_;
  // Schedules and runs go by their sequence numbers, since their ids may be used again.
  std::set<std::uint64_t> runs_;
  std::set<std::pair<std::uint64_t, Micros>> times_;
};

}  // namespace promised::test
