#pragma once

// What clients saw, and whether a correct service could have shown it.

#include <chrono>
#include <cstdint>
#include <string>
#include <vector>

namespace promised::test {

using Moment = std::chrono::steady_clock::time_point;

// A settlement, or with revision 0 a pending promise.
struct Sighting {
  std::string id;
  std::uint64_t revision = 0;
  std::string value;
  bool operator==(const Sighting&) const = default;
};

struct RecordedCall {
  enum class Result : std::uint8_t { kUnknown, kNotFound, kSeen, kCreated, kWon, kLost };

  Moment begun;
  Moment ended;
  // Set for a resolve. No two resolves offer the same.
  std::string offered;
  Result result = Result::kUnknown;
  Sighting saw;  // It always has the id.
};

struct History {
  std::vector<RecordedCall> calls;
  // What each subscriber got, and what is stored at the end.
  std::vector<std::vector<Sighting>> streams;
  std::vector<Sighting> stored;
};

// A line for each breach of the guarantees.
std::vector<std::string> Breaches(const History& history);

}  // namespace promised::test
