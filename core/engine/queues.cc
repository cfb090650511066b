#include "core/engine/queues.h"

#include "core/checks/invariant.h"
#include "core/engine/graph.h"

namespace promised::engine {
namespace {

// Null unless the node has a task.
const Step* TaskOf(const Node& node) {
  const Step* step = node.record.step.get();
  const bool has_task =
      step != nullptr && step->stage != Stage::kAwaitingSource && step->stage != Stage::kAdopting;
  return has_task ? step : nullptr;
}

std::size_t& CountOf(Stage stage, TaskCounts& counts) {
  if (stage == Stage::kQueued) return counts.queued;
  return stage == Stage::kLeased ? counts.leased : counts.backing_off;
}

}  // namespace

void Queues::Add(Node& node) {
  const Step* step = TaskOf(node);
  if (step == nullptr) return;
  ++CountOf(step->stage, total_);
  Queue& queue = by_name_[step->queue()];
  if (step->stage == Stage::kQueued) {
    queue.queued.emplace(step->place, &node);
  } else if (step->stage == Stage::kBackingOff) {
    ++queue.backing_off;
  } else {
    ++queue.leased;
    if (step->lease_key != Digest{}) by_lease_key_[{step->lease_key, step->place}] = &node;
  }
}

void Queues::Remove(const Node& node) {
  const Step* step = TaskOf(node);
  if (step == nullptr) return;
  --CountOf(step->stage, total_);
  const auto found = by_name_.find(step->queue());
  Invariant(found != by_name_.end(), "a task is in its queue's index");
  Queue& queue = found->second;
  if (step->stage == Stage::kQueued) {
    Invariant(queue.queued.erase(step->place) == 1, "a queued task keeps its place");
  } else if (step->stage == Stage::kBackingOff) {
    --queue.backing_off;
  } else {
    --queue.leased;
    by_lease_key_.erase({step->lease_key, step->place});
  }
  if (queue.queued.empty() && queue.leased == 0 && queue.backing_off == 0) by_name_.erase(found);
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
