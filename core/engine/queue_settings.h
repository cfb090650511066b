#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <utility>
#include <vector>

#include "core/engine/rate.h"
#include "core/engine/record.h"

namespace promised::engine {

// The limits that a queue sets for each of its groups. Zero is no limit.
struct GroupLimits {
  std::uint32_t concurrency = 0;
  Rate rate;
  std::uint32_t runs = 0;

  bool operator==(const GroupLimits&) const = default;
};

// The recent leases that count against one group's rate. They are stored apart from the queue's
// settings, since a queue may have very many groups.
struct GroupUsage {
  std::string queue;
  std::string group;
  Bursts bursts;

  bool operator==(const GroupUsage&) const = default;
};

// What an operator has set for a queue, the recent leases that count against its rate, and the
// versions that its workers have announced.
struct QueueSettings {
  struct Presence {
    std::uint32_t version = 0;
    std::string worker;
    Time until;

    bool operator==(const Presence&) const = default;
  };

  [[nodiscard]] bool empty() const {
    return !paused && concurrency == 0 && rate.count == 0 && presences.empty() &&
           group == GroupLimits();
  }
  [[nodiscard]] bool IsFull(std::size_t leased) const {
    return concurrency != 0 && leased >= concurrency;
  }

  // How many more leases may be granted at `now`.
  [[nodiscard]] std::size_t Room(std::size_t leased, Time now) const;
  // The first time after `now` at which a lease stops counting; kNever if none counts.
  [[nodiscard]] Time NextRelief(Time now) const;

  // The highest version that has a worker at `now`; zero if none has.
  [[nodiscard]] std::uint32_t HighestVersion(Time now) const;
  // The first time after `now` at which an announcement runs out; kNever if none counts.
  [[nodiscard]] Time NextAbsence(Time now) const;

  bool operator==(const QueueSettings&) const = default;

  bool paused = false;
  std::uint32_t concurrency = 0;  // Zero for no limit.
  Rate rate;
  Bursts bursts;
  std::vector<Presence> presences;
  GroupLimits group;
};

using SettingsByQueue = std::vector<std::pair<std::string, QueueSettings>>;

}  // namespace promised::engine
