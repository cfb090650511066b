#include "core/engine/queues.h"

#include <algorithm>

#include "core/checks/invariant.h"
#include "core/engine/graph.h"
#include "core/engine/suspects.h"

namespace promised::engine {
namespace {

// Null unless the node has a task.
const Step* TaskOf(const Node& node) {
  const Step* step = node.record.step().get();
  const bool has_task =
      step != nullptr && step->stage != Stage::kAwaitingSource && step->stage != Stage::kAdopting;
  return has_task ? step : nullptr;
}

// Null unless the leased step is a suspect that takes up its worker's one place for suspects.
const std::string* HolderIfSuspect(const Step& step) {
  return IsSuspect(step) && !step.extended ? &step.history.back().worker : nullptr;
}

Lane::Key LaneOf(const Step& step) {
  if (step.binding != Binding::kUnknown) return {step.binding, step.version};
  return {step.progressed || step.attempts > 0 ? Binding::kPlain : Binding::kFresh};
}

}  // namespace

bool Lane::Key::IsOpenTo(const Taker& worker, std::uint32_t highest) const {
  if (binding == Binding::kFresh) return worker.version >= std::max(version, highest);
  if (binding == Binding::kRestarted) return worker.journal && worker.version >= highest;
  return worker.version == version && (worker.journal || binding == Binding::kPlain);
}

QueueState Queue::Describe(const std::string& name, Time now) const {
  std::map<std::uint32_t, QueueState::Version> versions;
  for (const QueueSettings::Presence& presence : settings.presences) {
    if (presence.until > now) versions[presence.version].has_worker = true;
  }
  const bool is_function = !versions.empty() || std::ranges::any_of(lanes, [](const auto& lane) {
    return lane.first.binding == Binding::kRun;
  });
  for (const auto& [key, lane] : lanes) {
    if (key.binding == Binding::kRestarted) continue;
    // A task that has not begun needs a version of its own only if no worker is new enough.
    if (key.binding == Binding::kFresh ? key.version <= settings.HighestVersion(now)
                                       : !is_function) {
      continue;
    }
    versions[key.version].runs += lane.tasks;
    if (key.version == 0 && lane.leased > 0) versions[0].has_worker = true;
  }
  QueueState state{name, tasks, settings};
  for (const auto& [number, version] : versions) {
    state.versions.push_back({number, version.runs, version.has_worker});
  }
  return state;
}

void Queues::Add(Node& node) {
  const Step* step = TaskOf(node);
  if (step == nullptr) return;
  const auto found = by_name_.try_emplace(step->queue()).first;
  Queue& queue = found->second;
  ++total_[step->stage];
  ++queue.tasks[step->stage];
  Lane& lane = queue.lanes[LaneOf(*step)];
  ++lane.tasks;
  if (step->stage == Stage::kQueued) {
    const bool is_suspect = IsSuspect(*step);
    (is_suspect ? lane.suspects : lane.queued).emplace(step->place, &node);
    if (is_suspect) with_suspects_.insert(found->first);
    NoteChange(found);
  } else if (step->stage == Stage::kLeased) {
    ++lane.leased;
    if (step->lease_key != Digest{}) by_lease_key_[{step->lease_key, step->place}] = &node;
    if (const std::string* worker = HolderIfSuspect(*step)) ++suspects_held_[*worker];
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
  Lane& lane = queue.lanes.at(LaneOf(*step));
  if (step->stage == Stage::kQueued) {
    const bool is_suspect = IsSuspect(*step);
    Invariant((is_suspect ? lane.suspects : lane.queued).erase(step->place) == 1,
              "a queued task keeps its place");
    const auto has_none = [](const auto& each) { return each.second.suspects.empty(); };
    if (is_suspect && std::ranges::all_of(queue.lanes, has_none))
      with_suspects_.erase(found->first);
  } else if (step->stage == Stage::kLeased) {
    --lane.leased;
    by_lease_key_.erase({step->lease_key, step->place});
    NoteChange(found);
    const std::string* worker = HolderIfSuspect(*step);
    if (worker != nullptr && --suspects_held_.at(*worker) == 0) {
      suspects_held_.erase(*worker);
      for (const std::string& name : with_suspects_) NoteChange(by_name_.find(name));
    }
  }
  if (--lane.tasks == 0) queue.lanes.erase(LaneOf(*step));
  EraseIfUnused(found);
}

void Queues::Configure(const std::string& name, QueueSettings settings) {
  const auto queue = by_name_.try_emplace(name).first;
  if (!queue->second.settings.empty()) --configured_;
  if (!settings.empty()) ++configured_;
  queue->second.settings = std::move(settings);
  NoteChange(queue);
  EraseIfUnused(queue);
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

Node* Queues::NextFor(const Queue& queue, const Taker& worker, Time now) const {
  const std::pair<const Sequence, Node*>* oldest = nullptr;
  const auto consider = [&](const absl::btree_map<Sequence, Node*>& tasks) {
    if (!tasks.empty() && (oldest == nullptr || tasks.begin()->first < oldest->first)) {
      oldest = &*tasks.begin();
    }
  };
  const std::uint32_t highest = queue.settings.HighestVersion(now);
  for (const auto& [key, lane] : queue.lanes) {
    if (!key.IsOpenTo(worker, highest)) continue;
    consider(lane.queued);
    if (!lane.suspects.empty() && !HoldsSuspect(worker.name)) consider(lane.suspects);
  }
  return oldest == nullptr ? nullptr : oldest->second;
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
