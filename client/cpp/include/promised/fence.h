#pragma once

#include <cstdint>
#include <string>
#include <utility>

namespace promised {

// Names one lease of a step; Task::fence gives it. A write of the step's child that carries it
// changes nothing once that lease is not the latest. The write is then a conflict whose promise is
// the step. The right to work on the step's queue is enough for such a write.
struct Fence {
  Fence(std::string step_id, std::uint64_t token) : step(std::move(step_id)), lease_token(token) {}

  std::string step;
  std::uint64_t lease_token;
};

}  // namespace promised
