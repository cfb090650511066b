// The commands that act on a queue, on the namespace's key, or on many promises at once.

#include <algorithm>
#include <deque>
#include <utility>

#include "absl/container/flat_hash_set.h"
#include "absl/strings/str_cat.h"
#include "core/engine/forecast.h"
#include "core/engine/interpreter.h"

namespace promised::engine {
namespace {

// Those of `selected` that descend from no other.
std::vector<Node*> Topmost(std::vector<Node*> selected, const Graph& graph) {
  absl::flat_hash_set<const Node*> below;
  std::vector<const Node*> parents;
  for (const Node* node : selected) {
    if (!below.contains(node)) parents.push_back(node);
    while (!parents.empty()) {
      const Node* parent = parents.back();
      parents.pop_back();
      for (const Node* child : graph.ChildrenOf(parent->record)) {
        if (below.insert(child).second) parents.push_back(child);
      }
    }
  }
  std::erase_if(selected, [&](const Node* node) { return below.contains(node); });
  return selected;
}

}  // namespace

Answer Interpreter::Serve(const ConfigureQueue& configure) {
  const Queues& queues = graph_.queues();
  const QueueSettings before = queues.Find(configure.queue).settings;
  QueueSettings settings = before;
  settings.paused = configure.paused.value_or(before.paused);
  settings.concurrency = configure.concurrency.value_or(before.concurrency);
  settings.rate = configure.rate.value_or(before.rate);
  if (settings.rate.count == 0) settings.bursts.clear();
  settings.group = {configure.group_concurrency.value_or(before.group.concurrency),
                    configure.group_rate.value_or(before.group.rate),
                    configure.group_runs.value_or(before.group.runs)};
  if (before.empty() && !settings.empty() && !MakeRoomForSettings()) {
    return {
        .status = absl::InvalidArgumentError(absl::StrCat(
            queues.configured(), " queues have settings, which is the limit; lift those of one"))};
  }
  if (settings.group.rate != before.group.rate) cascade_.ResetUsages();
  if (settings.group.rate.count == 0) {
    for (std::string& group : queues.Find(configure.queue).GroupsWithBursts(kNever, SIZE_MAX)) {
      cascade_.SetUsage({configure.queue, std::move(group)});
    }
  }
  const bool same = settings == before;
  if (!same) cascade_.ConfigureQueue(configure.queue, settings);
  return {.result = same ? WriteResult::kDuplicate : WriteResult::kApplied,
          .queue = Shared(queues.Find(configure.queue).Describe(configure.queue, cascade_.now()))};
}

Answer Interpreter::Serve(const RotateKey& rotate) {
  // A mistyped name must not pass for a rotation of the key that has leaked.
  if (header_.vacant() && !cascade_.has_changes()) {
    return {.status = absl::NotFoundError(
                absl::StrCat("namespace \"", name_, "\" has never been used, so it has no key"))};
  }
  SigningKeys& keys = header_.keys;
  if (rotate.digest != Digest() && rotate.digest == keys.rotation_digest) {
    return {.result = WriteResult::kDuplicate};
  }
  const Time end = At(rotate.grace);
  std::vector<SigningKeys::Retired> retired = {{keys.current, end}};
  for (const auto& [key, until] : keys.retired) retired.push_back({key, std::min(until, end)});
  std::erase_if(
      retired, [&](const auto& old) { return old.until <= cascade_.now() || old.key == Digest(); });
  if (retired.size() > SigningKeys::kMostRetired) {
    return {.status = absl::InvalidArgumentError(absl::StrCat(
                SigningKeys::kMostRetired,
                " earlier keys are still in their grace, which is the limit; wait for one to end, "
                "or end them all with a grace of 0s"))};
  }
  keys = {rotate.key, std::move(retired), rotate.digest};
  cascade_.TouchHeader();
  return {.result = WriteResult::kApplied};
}

std::vector<Node*> Interpreter::Select(const Selector& selector) const {
  if (selector.ids.empty()) return graph_.index().Select(selector.selection);
  std::vector<Node*> nodes;
  for (const std::string& id : selector.ids) {
    if (Node* node = graph_.Find(id)) nodes.push_back(node);
  }
  std::ranges::sort(nodes, {}, [](const Node* node) { return node->record.sequence; });
  nodes.erase(std::unique(nodes.begin(), nodes.end()), nodes.end());
  return nodes;
}

Answer Interpreter::Serve(const CancelMany& cancel) {
  const std::vector<Node*> selected = Select(cancel.selector);
  absl::flat_hash_set<const Node*> named;
  if (!cancel.selector.ids.empty()) named.insert(selected.begin(), selected.end());

  struct Visit {
    Node* node;
    const Id* origin;  // Null unless its parent is in the set.
    bool spared;
  };
  std::deque<Visit> visits;
  for (Node* node : Topmost(selected, graph_)) visits.push_back({node, nullptr, false});
  std::vector<Cancellation> set;
  Affected affected;
  for (; !visits.empty(); visits.pop_front()) {
    auto [node, origin, spared] = visits.front();
    const Record& record = node->record;
    spared = !named.contains(node) && (spared || record.outlives_parent());
    if (spared) {
      origin = nullptr;
    } else {
      if (origin == nullptr) origin = &record.id;
      set.push_back({node, *origin});
    }
    for (Node* child : graph_.ChildrenOf(record)) visits.push_back({child, origin, spared});
    if (!StartsWithAny(record.id, cancel.selector.scope)) continue;
    if (spared) {
      affected.Skip(record.id.str(), SkipReason::kFinally);
    } else {
      ++affected.count;
    }
  }
  if (cancel.count_followers) {
    affected.followers = ForecastCancel(graph_, set, cancel.selector.scope);
  }
  if (!cancel.dry_run) {
    cascade_.CancelTogether(std::move(set), cancel.reason);
    cascade_.Drain();
  }
  return {.affected = Shared(std::move(affected))};
}

Answer Interpreter::Serve(const RetryMany& retry) {
  Affected affected;
  Selector selector = retry.selector;
  for (const Stage stage : {Stage::kHeld, Stage::kBackingOff}) {
    if (retry.selector.selection.stage.value_or(stage) != stage) continue;
    selector.selection.stage = stage;
    for (Node* node : Select(selector)) {
      if (!selector.selection.Has(node->record)) continue;
      ++affected.count;
      if (!retry.dry_run) Requeue(*node, {});
    }
  }
  return {.affected = Shared(std::move(affected))};
}

}  // namespace promised::engine
