#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <string>
#include <utility>
#include <vector>

#include "core/engine/engine.h"

namespace promised::server {

// What the metrics show of one namespace. Its commit loop keeps these up to date, so that they can
// be read while the store hangs.
struct NamespaceStats {
  static constexpr std::size_t kMostQueues = 20;

  void Count(const engine::Changes& changes);
  // Gives the levels, which are all but the counts of what this server has committed.
  static NamespaceStats LevelsOf(const engine::Engine& engine);
  void SetLevels(NamespaceStats levels);
  // Adds another namespace's statistics. All of its tasks count as `other_tasks`.
  void Add(const NamespaceStats& other);

  std::uint64_t pending = 0;
  engine::Time oldest_pending = engine::kNever;
  // The settlements that this server committed, indexed by Cause.
  std::array<std::uint64_t, static_cast<std::size_t>(engine::Cause::kAbandoned) + 1> settlements{};
  // The items that this server committed, with the resets.
  std::uint64_t items = 0;
  // The promises that this server deleted on request.
  std::uint64_t deleted = 0;
  std::uint64_t schedules = 0;
  engine::ScheduleCounts schedule_counts;

  struct Queue {
    std::string name;
    engine::TaskCounts tasks;
    bool paused = false;
    std::size_t groups = 0;
  };
  // The first queues by name that have a task or a setting, and the sum of all other queues.
  std::vector<Queue> queues;
  engine::TaskCounts other_tasks;
};

}  // namespace promised::server
