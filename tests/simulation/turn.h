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

// One transaction as the store saw it. It gives the model the order of events,
// and the few things that the API leaves a server free to choose. The model
// checks each of those before it goes along.
struct Turn {
  struct Task {
    bool leased = false;
    Micros stage_end{};
    std::uint64_t token = 0;
  };

  Micros store_time{};
  // The latest that any transaction has been given, as the clock may go back.
  Micros latest_store_time{};
  bool committed = false;

  // The rest is set only by a commit.
  Micros clock{};
  std::size_t pending = 0;
  std::vector<std::string> settled;
  std::map<std::string, Task> tasks;
  // Retention's commit, which runs no calls.
  bool sweep = false;
  std::uint64_t swept = 0;
  std::vector<std::string> dropped;
};

}  // namespace promised::test
