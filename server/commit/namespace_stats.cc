#include "server/commit/namespace_stats.h"

#include <algorithm>

namespace promised::server {

void NamespaceStats::Count(std::span<const engine::Record> settled) {
  for (const engine::Record& record : settled) {
    ++settlements.at(static_cast<std::size_t>(record.settlement->cause));
  }
}

void NamespaceStats::Read(const engine::Engine& engine) {
  pending = engine.header().pending;
  oldest_pending = engine.OldestPending();
  queues.clear();
  other_tasks = engine.queues().total();
  for (const auto& [name, queue] : engine.queues().by_name()) {
    if (queues.size() == kMostQueues) break;
    queues.emplace_back(name, queue.counts());
    other_tasks.queued -= queue.queued.size();
    other_tasks.leased -= queue.leased;
    other_tasks.backing_off -= queue.backing_off;
  }
}

void NamespaceStats::Add(const NamespaceStats& other) {
  pending += other.pending;
  oldest_pending = std::min(oldest_pending, other.oldest_pending);
  for (std::size_t i = 0; i < settlements.size(); ++i) settlements[i] += other.settlements[i];
  const auto add = [this](const engine::TaskCounts& tasks) {
    other_tasks.queued += tasks.queued;
    other_tasks.leased += tasks.leased;
    other_tasks.backing_off += tasks.backing_off;
  };
  add(other.other_tasks);
  for (const auto& [name, tasks] : other.queues) add(tasks);
}

}  // namespace promised::server
