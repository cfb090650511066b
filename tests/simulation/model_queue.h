#pragma once

#include <cstdint>

#include "tests/simulation/model_rate.h"

namespace promised::test {

// The model's settings of one queue. Zero is no limit.
struct ModelQueue {
  bool paused = false;
  std::uint32_t concurrency = 0;
  ModelRate rate;
  std::uint32_t group_concurrency = 0;
  ModelRate group_rate;
  std::uint32_t group_runs = 0;
};

}  // namespace promised::test
