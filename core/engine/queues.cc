#include "core/engine/queues.h"

#include <cstdint>

#include "core/checks/invariant.h"
#include "core/engine/graph.h"
#include "core/engine/suspects.h"

namespace promised::engine {
namespace {

// Null unless the node is in a queue.
const Step* TaskOf(const Node& node) {
  const Step* step = node.record.step().get();
  return step != nullptr && IsInQueue(*step) ? step : nullptr;
}

// Null unless the leased step is a suspect that takes up its worker's one place for suspects.
const std::string* HolderIfSuspect(const Step& step) {
  return IsSuspect(step) && !step.extended ? &step.history.back().worker : nullptr;
}

}  // namespace

void Queues::Edit(ByName::iterator queue, auto change) {
  auto& [name, own] = *queue;
  const Time relief = own.NextRelief();
  const bool had_suspects = own.queued_suspects > 0;
  own.Relieve(now_);
  change(own);
  if (own.NextRelief() != relief) {
    reliefs_.erase({relief, name});
    if (own.NextRelief() != kNever) reliefs_.emplace(own.NextRelief(), name);
  }
  if (own.queued_suspects > 0) {
    with_suspects_.insert(name);
  } else if (had_suspects) {
    with_suspects_.erase(name);
  }
  NoteChange(queue);
  if (own.is_unused()) by_name_.erase(queue);
}

void Queues::Add(Node& node) {
  const Step* step = TaskOf(node);
  if (step == nullptr) return;
  if (step->stage != Stage::kAdopting) ++total_[step->stage];
  if (step->stage == Stage::kLeased) {
    if (step->lease_key != Digest{}) by_lease_key_[{step->lease_key, step->token}] = &node;
    if (const std::string* worker = HolderIfSuspect(*step)) ++suspects_held_[*worker];
  }
  Edit(by_name_.try_emplace(step->queue()).first, [&](Queue& queue) { queue.Add(node); });
}

void Queues::Remove(const Node& node, bool returns) {
  const Step* step = TaskOf(node);
  if (step == nullptr) return;
  const auto found = by_name_.find(step->queue());
  Invariant(found != by_name_.end(), "a task is in its queue's index");
  if (step->stage != Stage::kAdopting) --total_[step->stage];
  if (step->stage == Stage::kLeased) {
    by_lease_key_.erase({step->lease_key, step->token});
    const std::string* worker = HolderIfSuspect(*step);
    if (worker != nullptr && --suspects_held_.at(*worker) == 0) {
      suspects_held_.erase(*worker);
      for (const std::string& name : with_suspects_) NoteChange(by_name_.find(name));
    }
  }
  Edit(found, [&](Queue& queue) { queue.Remove(node, returns); });
}

void Queues::Configure(const std::string& name, QueueSettings settings) {
  Edit(by_name_.try_emplace(name).first, [&](Queue& queue) {
    if (!queue.settings.empty()) --configured_;
    if (!settings.empty()) ++configured_;
    queue.Configure(std::move(settings));
  });
}

void Queues::SetUsage(GroupUsage usage) {
  Edit(by_name_.try_emplace(usage.queue).first,
       [&](Queue& queue) { queue.SetBursts(usage.group, std::move(usage.bursts)); });
}

std::vector<GroupUsage> Queues::Usages() const {
  std::vector<GroupUsage> all;
  for (const auto& [name, queue] : by_name_) {
    for (const std::string& group : queue.GroupsWithBursts(kNever, SIZE_MAX)) {
      all.push_back({name, group, queue.BurstsOf(group)});
    }
  }
  return all;
}

void Queues::Relieve(Time now) {
  now_ = now;
  while (NextRelief() <= now) Edit(by_name_.find(reliefs_.begin()->second), [](Queue&) {});
}

void Queues::NoteChange(ByName::iterator queue) {
  if (queue->second.tasks[Stage::kQueued] > 0 && !std::exchange(queue->second.changed, true)) {
    changed_.push_back(queue->first);
  }
}

std::vector<std::string> Queues::TakeChanged() {
  for (const std::string& name : changed_) {
    if (const auto found = by_name_.find(name); found != by_name_.end()) {
      found->second.changed = false;
    }
  }
  return std::exchange(changed_, {});
}

SettingsByQueue Queues::Settings() const {
  SettingsByQueue all;
  for (auto at = by_name_.begin(); all.size() < configured_; ++at) {
    if (!at->second.settings.empty()) all.emplace_back(at->first, at->second.settings);
  }
  return all;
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
