#include "core/engine/queues.h"

#include "core/checks/invariant.h"
#include "core/engine/graph.h"

namespace promised::engine {
namespace {

// Null unless the node has a task.
const Step* TaskOf(const Node& node) {
  const Step* step = node.record.step().get();
  const bool has_task =
      step != nullptr && step->stage != Stage::kAwaitingSource && step->stage != Stage::kAdopting;
  return has_task ? step : nullptr;
}

}  // namespace

void Queues::Add(Node& node) {
  const Step* step = TaskOf(node);
  if (step == nullptr) return;
  Queue& queue = by_name_[step->queue()];
  ++total_[step->stage];
  ++queue.tasks[step->stage];
  if (step->stage == Stage::kQueued) {
    queue.queued.emplace(step->place, &node);
  } else if (step->stage == Stage::kLeased) {
    if (step->lease_key != Digest{}) by_lease_key_[{step->lease_key, step->place}] = &node;
  }
}

void Queues::Remove(const Node& node) {
  const Step* step = TaskOf(node);
  if (step == nullptr) return;
  const auto found = by_name_.find(step->queue());
  Invariant(found != by_name_.end(), "a task is in its queue's index");
  Queue& queue = found->second;
  --total_[step->stage];
  --queue.tasks[step->stage];
  if (step->stage == Stage::kQueued) {
    Invariant(queue.queued.erase(step->place) == 1, "a queued task keeps its place");
  } else if (step->stage == Stage::kLeased) {
    by_lease_key_.erase({step->lease_key, step->place});
  }
  EraseIfUnused(found);
}

void Queues::Configure(const std::string& name, QueueSettings settings) {
  const auto queue = by_name_.try_emplace(name).first;
  if (!queue->second.settings.empty()) --configured_;
  if (!settings.empty()) ++configured_;
  queue->second.settings = std::move(settings);
  EraseIfUnused(queue);
}

SettingsByQueue Queues::Settings() const {
  SettingsByQueue all;
  for (auto at = by_name_.begin(); all.size() < configured_; ++at) {
    if (!at->second.settings.empty()) all.emplace_back(at->first, at->second.settings);
  }
  return all;
}

void Queues::EraseIfUnused(ByName::iterator queue) {
  if (queue->second.tasks.empty() && queue->second.settings.empty()) by_name_.erase(queue);
}

const Queue& Queues::Find(std::string_view name) const {
  static const Queue* const kEmpty = new Queue;
  const auto found = by_name_.find(name);
  return found == by_name_.end() ? *kEmpty : found->second;
}

std::vector<Node*> Queues::LeasedWith(const Digest& key) const {
  std::vector<Node*> nodes;
  for (auto at = by_lease_key_.lower_bound({key, 0});
       at != by_lease_key_.end() && at->first.first == key; ++at) {
    nodes.push_back(at->second);
  }
  return nodes;
}

}  // namespace promised::engine
