#include "core/engine/forecast.h"

#include <algorithm>
#include <deque>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "absl/container/flat_hash_set.h"

namespace promised::engine {
namespace {

class Forecast {
 public:
  using Nodes = std::vector<const Node*>;

  explicit Forecast(const Graph& graph) : graph_(graph) {}

  void CancelTogether(Nodes set) {
    std::ranges::sort(set, {}, [](const Node* node) { return node->record.sequence; });
    for (const Node* node : set) SettleOne(*node, false);
    for (const Node* node : set) {
      for (const Node* loser : LosersOf(*node)) Settle(*loser, false);
    }
  }

  void Drain() {
    while (!reactions_.empty()) {
      const Reaction reaction = reactions_.front();
      reactions_.pop_front();
      if (reaction.owner == nullptr) {
        CancelDescendants(*reaction.source);
      } else if (!fulfilled_.contains(reaction.owner)) {
        React(reaction);
      }
    }
  }

  [[nodiscard]] Followers CountAllBut(const Nodes& set, const Prefixes& scope) && {
    const auto counts = [&](const Node* node) { return StartsWithAny(node->record.id, scope); };
    Followers followers;
    for (const Node* node : queued_) {
      if (!fulfilled_.contains(node) && counts(node)) ++followers.queued;
    }
    for (const Node* node : set) fulfilled_.erase(node);
    for (const auto& [node, fulfilled] : fulfilled_) {
      if (counts(node)) ++(fulfilled ? followers.fulfilled : followers.rejected);
    }
    return followers;
  }

 private:
  struct Reaction {
    const Node* owner;  // Null for the reaction that cancels the source's descendants.
    const Node* source;
    bool repeated = false;
  };

  [[nodiscard]] Nodes LosersOf(const Node& node) const {
    Nodes losers;
    if (!node.join() || !node.record.join()->cancel_losers) return losers;
    node.ForEachLink([&](const Link& link) {
      if (link.source != nullptr && !fulfilled_.contains(link.source))
        losers.push_back(link.source);
    });
    return losers;
  }

  void SettleOne(const Node& node, bool fulfilled) {
    fulfilled_.emplace(&node, fulfilled);
    const Record& record = node.record;
    const Node* parent = record.has_parent() ? graph_.Find(record.family()->parent) : nullptr;
    if (parent != nullptr && AwaitsChildren(parent->record) && record.IsChildOf(parent->record) &&
        !record.is_ask() && !record.IsOfEarlierRound(parent->record)) {
      queued_.insert(parent);
    }
    const Node* undo = record.run() && record.run()->has_undo && !fulfilled
                           ? graph_.Find(UndoIdOf(record.id))
                           : nullptr;
    if (undo != nullptr && undo->record.is_undo() && undo->record.step()->place == 0)
      queued_.insert(undo);
    for (const Link* link = node.dependents; link != nullptr;) {
      if (link->owner->awaiting()) {
        queued_.insert(link->owner);
      } else {
        reactions_.push_back({link->owner, &node});
      }
      link = link->next == node.dependents ? nullptr : link->next;
    }
  }

  // Settles `first` unless it has settled, then the losers that it cancels, and theirs.
  void Settle(const Node& first, bool fulfilled) {
    for (Nodes stack = {&first}; !stack.empty();) {
      const Node& node = *stack.back();
      stack.pop_back();
      if (fulfilled_.contains(&node)) continue;
      SettleOne(node, fulfilled && &node == &first);
      const Nodes losers = LosersOf(node);
      stack.insert(stack.end(), losers.rbegin(), losers.rend());
      if (node.record.children() > 0) reactions_.push_back({nullptr, &node});
    }
  }

  void CancelDescendants(const Node& settled) {
    Nodes set;
    for (Nodes parents = {&settled}; !parents.empty();) {
      const Node* parent = parents.back();
      parents.pop_back();
      if (parent->record.children() == 0 || !emptied_.insert(parent).second) continue;
      for (const Node* child : graph_.ChildrenOf(parent->record)) {
        if (child->record.outlives_parent()) continue;
        if (!fulfilled_.contains(child)) set.push_back(child);
        parents.push_back(child);
      }
    }
    CancelTogether(std::move(set));
  }

  void React(const Reaction& reaction) {
    const Node& owner = *reaction.owner;
    bool fulfilled = fulfilled_.at(reaction.source);
    if (owner.join()) {
      const internal::Verdict verdict =
          rules_.try_emplace(&owner, owner.join()->rule).first->second.Count(fulfilled);
      if (verdict == internal::Verdict::kUndecided) return;
      if (verdict != internal::Verdict::kFollowInput) {
        fulfilled = verdict == internal::Verdict::kFulfilWithList;
      }
    } else if (!owner.following()) {
      const Step& step = *owner.record.step();
      if (!(fulfilled ? step.on_fulfilled : step.on_rejected).empty()) {
        queued_.insert(&owner);
        return;
      }
    } else if (owner.record.run() && owner.record.run()->threw) {
      fulfilled = false;
    } else if (owner.record.kind == Kind::kFinally && !owner.record.is_undo()) {
      if (!reaction.repeated) return reactions_.push_back({&owner, reaction.source, true});
      fulfilled = fulfilled && owner.sourcing()->outcome->state == State::kFulfilled;
    }
    Settle(owner, fulfilled);
  }

  const Graph& graph_;
  // Has each node that would settle.
  absl::flat_hash_map<const Node*, bool> fulfilled_;
  absl::flat_hash_map<const Node*, internal::JoinRule> rules_;
  absl::flat_hash_set<const Node*> queued_;
  // The parents whose descendants have been cancelled.
  absl::flat_hash_set<const Node*> emptied_;
  std::deque<Reaction> reactions_;
};

}  // namespace

Followers ForecastCancel(const Graph& graph, const std::vector<Cancellation>& set,
                         const Prefixes& scope) {
  Forecast::Nodes nodes(set.size());
  std::ranges::transform(set, nodes.begin(), &Cancellation::node);
  Forecast forecast(graph);
  forecast.CancelTogether(nodes);
  forecast.Drain();
  return std::move(forecast).CountAllBut(nodes, scope);
}

}  // namespace promised::engine
