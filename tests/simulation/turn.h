#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>
#include <map>
#include <string>
#include <vector>

namespace promised::test {

// Since 1970, where it is a time.
using Micros = std::chrono::microseconds;

// What has truly happened to time, which no server knows. All but the first only grow.
struct ClockFacts {
  // Whether every step is seen by all servers while nothing else goes wrong.
  bool tame = false;
  Micros elapsed{};
  // The sums of the forward steps that servers may have missed, and of all backward steps.
  Micros missable_forward{};
  Micros backward{};
  int server_starts = 0;
};

// One transaction as the store saw it. It gives the model the order of events,
// and the few things that the API leaves a server free to choose. The model
// checks each of those before it goes along.
struct Turn {
  // A step, or a deferred with heartbeats.
  struct Task {
    bool held = false;      // It is leased, or has not been abandoned.
    std::string lease_key;  // As a server digests it.
    Micros stage_end{};
    std::uint64_t token = 0;
  };

  Micros store_time{};
  ClockFacts facts;
  bool committed = false;

  // The rest is set only by a commit.
  Micros clock{};
  Micros clock_step{};
  std::map<std::string, Micros> create_times;
  std::size_t pending = 0;
  std::vector<std::string> settled;
  std::map<std::string, Task> tasks;
  // Retention's commit, which runs no calls.
  bool sweep = false;
  std::uint64_t swept = 0;
  std::vector<std::string> dropped;
};

}  // namespace promised::test
