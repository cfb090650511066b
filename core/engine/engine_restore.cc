// How an engine takes in records from a store.

#include <algorithm>
#include <tuple>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/engine/engine.h"
#include "core/engine/join_progress.h"

namespace promised::engine {
namespace {

absl::Status Damaged(const Record& record, const char* problem) {
  return absl::DataLossError(absl::StrCat("pending promise \"", record.id.str(), "\" ", problem));
}

bool LacksSource(const Node& node) {
  return node.record.step() && !node.record.step()->source.empty() && !node.sourcing();
}

bool LacksAwaited(const Node& node) {
  return node.record.step() && node.record.step()->awaited_list != 0 && !node.awaiting();
}

}  // namespace

// A pending promise would have kept it from being deleted, so its dependents have all moved on.
void Engine::ForgetDeleted(std::string_view id) {
  const std::unique_ptr<Node> node = graph_.Remove(*graph_.Find(id));
  while (Link* link = node->dependents) Detach(*link);
}

void Engine::Forget(const Record& settled) {
  Node* found = graph_.Find(settled.id);
  if (found == nullptr) return;
  const std::unique_ptr<Node> node = graph_.Remove(*found);
  // Those that this decides are forgotten in their own turn.
  while (Link* link = node->dependents) {
    Detach(*link);
    Node& owner = *link->owner;
    if (owner.join()) {
      static_cast<void>(CountInput(*link, *settled.settlement));
    } else if (!owner.following() && !owner.awaiting()) {
      TakeSource(owner, settled.settlement);
    }
  }
}

void Engine::Restore(Record record) {
  Node* node = graph_.Find(record.id);
  if (node == nullptr) {
    node = &graph_.Add(std::move(record));
  } else {
    if (record.step()) graph_.SetStep(*node, record.step());
    if (record.schedule() != nullptr) graph_.SetSchedule(*node, *record.schedule());
    if (node->record.implicit || record.schedule() != nullptr)
      graph_.SetLabels(*node, record.tags(), record.family());
    graph_.SetCreateTime(*node, record.create_time);
    node->record = std::move(record);
  }
  graph_.SetDue(*node, DueTime(*node));
  if ((node->record.join() && !node->join()) || (node->record.adoption() && !node->following()) ||
      LacksSource(*node) || LacksAwaited(*node)) {
    unlinked_.push_back(&node->record);
  }
}

void Engine::RestoreQueues(SettingsByQueue settings) {
  // Settings that stay are not lifted first, which would cost a look at each of the queue's groups.
  absl::flat_hash_set<std::string> kept;
  for (auto& [name, own] : settings) {
    kept.insert(name);
    graph_.ConfigureQueue(name, std::move(own));
  }
  for (const auto& [name, old] : graph_.queues().Settings()) {
    if (!kept.contains(name)) graph_.ConfigureQueue(name, {});
  }
}

void Engine::RestoreGroups(std::vector<GroupUsage> usages, bool are_all) {
  if (are_all) {
    // The clock may have stepped back.
    graph_.RelieveGroups(Time::min());
    for (const GroupUsage& old : graph_.queues().Usages()) graph_.SetUsage({old.queue, old.group});
  }
  room_for_usages_ = are_all ? std::max(kLeastRoomForUsages, std::ssize(usages))
                             : room_for_usages_ - std::ssize(usages);
  for (GroupUsage& usage : usages) graph_.SetUsage(std::move(usage));
}

std::vector<const Record*> Engine::TakeUnlinked() {
  std::ranges::sort(unlinked_, {}, [](const Record* record) {
    return record->adoption() ? record->adoption()->sequence : record->sequence;
  });
  return std::exchange(unlinked_, {});
}

absl::Status Engine::Relink(const Record& record, std::span<const std::string> inputs,
                            const SettledById& settled) {
  Node& node = *graph_.Find(record.id);
  if (record.join()) return RelinkJoin(node, inputs, settled);
  if (LacksSource(node)) {
    Link& link = StartSourcing(node);
    if (record.step()->stage == Stage::kAwaitingSource && !record.is_undo()) {
      Node* source = graph_.Find(record.step()->source);
      if (source == nullptr) return Damaged(record, "awaits one that is not pending");
      Attach(link, *source);
    } else {
      const auto found = settled.find(record.step()->source);
      if (found == settled.end()) return Damaged(record, "has a source that is missing");
      TakeSource(node, found->second->settlement);
    }
  }
  if (LacksAwaited(node)) {
    std::vector<Node*> awaited;
    for (const std::string& id : inputs) awaited.push_back(graph_.Find(id));
    if (awaited.size() != record.step()->awaited_count ||
        std::ranges::count(awaited, nullptr) > 0) {
      return Damaged(record, "is suspended on one that is not pending");
    }
    StartAwaiting(node, awaited);
  }
  if (record.adoption()) {
    Node* target = graph_.Find(record.adoption()->target);
    if (target == nullptr) return Damaged(record, "follows one that is not pending");
    Attach(StartFollowing(node, target), *target);
  }
  return absl::OkStatus();
}

absl::Status Engine::RelinkJoin(Node& node, std::span<const std::string> inputs,
                                const SettledById& settled) {
  const Record& record = node.record;
  if (inputs.size() != record.join()->input_count) return Damaged(record, "has lost its inputs");
  StartJoin(node);
  std::vector<std::tuple<Revision, std::size_t, const Settlement*>> arrivals;
  for (std::size_t i = 0; i < inputs.size(); ++i) {
    if (Node* source = graph_.Find(inputs[i])) {
      Attach(node.join()->links[i], *source);
      continue;
    }
    const auto found = settled.find(inputs[i]);
    if (found == settled.end()) return Damaged(record, "has an input that is missing");
    const Settlement* input = found->second->settlement.get();
    arrivals.emplace_back(std::max(input->revision, record.join()->made_after), i, input);
  }
  std::ranges::sort(arrivals);
  for (const auto& [order, i, input] : arrivals) {
    if (CountInput(node.join()->links[i], *input) != internal::Verdict::kUndecided) {
      return Damaged(record, "has inputs that decide it");
    }
  }
  return absl::OkStatus();
}

}  // namespace promised::engine
