#pragma once

#include <cstdint>

namespace promised::test {

// What a seed covers besides all the rest. Half of the seeds have neither, since schedules and
// blocked groups crowd out the rarer things that other promises do.
struct Subjects {
  static Subjects Of(std::uint64_t seed) {
    return {.groups = seed % 3 == 1, .schedules = seed % 4 == 0};
  }

  bool groups = false;  // With priorities.
  bool schedules = false;
};

}  // namespace promised::test
