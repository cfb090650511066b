#include "server/commit/namespace_stats.h"

#include <algorithm>

namespace promised::server {

void NamespaceStats::Count(const engine::Changes& changes) {
  schedule_counts += changes.schedule_counts;
  for (const engine::Record& record : changes.settled) {
    ++(record.kind == engine::Kind::kItem
           ? items
           : settlements.at(static_cast<std::size_t>(record.settlement->cause)));
  }
}

NamespaceStats NamespaceStats::LevelsOf(const engine::Engine& engine) {
  NamespaceStats levels{
      .pending = engine.header().pending,
      .oldest_pending = engine.OldestPending(),
      .schedules = engine.index().With(engine::TermOf(engine::Kind::kSchedule)).size(),
      .other_tasks = engine.queues().total()};
  for (const auto& [name, queue] : engine.queues().by_name()) {
    if (levels.queues.size() == kMostQueues) break;
    levels.queues.push_back({name, queue.tasks, queue.settings.paused, queue.group_count});
    for (const engine::Stage stage : engine::TaskCounts::kStages)
      levels.other_tasks[stage] -= queue.tasks[stage];
  }
  return levels;
}

void NamespaceStats::SetLevels(NamespaceStats levels) {
  levels.settlements = settlements;
  levels.items = items;
  levels.deleted = deleted;
  levels.schedule_counts = schedule_counts;
  *this = std::move(levels);
}

void NamespaceStats::Add(const NamespaceStats& other) {
  pending += other.pending;
  items += other.items;
  deleted += other.deleted;
  schedules += other.schedules;
  schedule_counts += other.schedule_counts;
  oldest_pending = std::min(oldest_pending, other.oldest_pending);
  for (std::size_t i = 0; i < settlements.size(); ++i) settlements[i] += other.settlements[i];
  const auto add = [this](const engine::TaskCounts& tasks) {
    for (const engine::Stage stage : engine::TaskCounts::kStages)
      other_tasks[stage] += tasks[stage];
  };
  add(other.other_tasks);
  for (const Queue& queue : other.queues) add(queue.tasks);
}

}  // namespace promised::server
