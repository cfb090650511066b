#include "server/service/survey.h"

#include <cstddef>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "core/engine/engine.h"
#include "server/service/queue_report.h"

namespace promised::server {
namespace {

constexpr std::size_t kMostSurveyed = 250'000;
constexpr int kMostInTally = 10;

void AddToTally(const engine::Record& record, v1::Tally& tally) {
  tally.set_count(tally.count() + 1);
  if (tally.ids_size() < kMostInTally) tally.add_ids(record.id.str());
}

class Surveyor {
 public:
  Surveyor(const engine::PendingIndex& index, const Grant& grant, v1::Survey& out)
      : index_(index), grant_(grant), out_(out) {}

  // First goes by links alone, since only those say what `root` waits for.
  void Walk(const engine::Record& root) {
    const engine::PendingIndex::ByAge& peers = index_.With(engine::TermOf(root.kind));
    const auto pending = peers.find(engine::PendingIndex::AgeOf(root));
    if (pending != peers.end()) Reach(*pending->second);
    std::size_t followed = 0;
    for (; followed < nodes_.size(); ++followed) {
      const engine::Node& node = *nodes_[followed];
      const bool waits = FollowLinks(node);
      if (followed == 0) continue;
      if (!waits) AddToTally(node.record, *out_.mutable_ends());
      if (IsHeld(node)) AddToTally(node.record, *out_.mutable_held());
    }
    if (nodes_.empty()) FollowChildren(root);
    for (std::size_t i = 0; i < nodes_.size(); ++i) {
      const engine::Node& node = *nodes_[i];
      FollowChildren(node.record);
      if (i < followed) continue;
      FollowLinks(node);
      if (IsHeld(node)) AddToTally(node.record, *out_.mutable_held_below());
    }
  }

  void ReportItsQueues(const TurnResult& turn) {
    std::set<std::string> named;
    std::set<std::string_view> unreported;
    for (const engine::Node* node : nodes_) {
      if (!node->record.step()) continue;
      const engine::Step& step = *node->record.step();
      engine::ForEachQueue(step, [&](const std::string& name) { named.insert(name); });
      if (step.stage == engine::Stage::kQueued) unreported.insert(step.queue());
    }
    ReportQueues(named, grant_, turn, *out_.mutable_queues());
    for (const v1::Queue& queue : out_.queues()) unreported.erase(queue.name());
    out_.set_omits_queues(!unreported.empty());
  }

 private:
  static bool IsHeld(const engine::Node& node) {
    return node.record.step() && node.record.step()->stage == engine::Stage::kHeld;
  }

  // Takes one from the bound on work, and returns false if none is left.
  bool Spend() {
    if (++spent_ > kMostSurveyed) out_.set_truncated(true);
    return !out_.truncated();
  }

  void Reach(const engine::Node& node) {
    if (!grant_.CoversId(node.record.id)) {
      out_.set_leaves_scope(true);
    } else if (seen_.insert(&node).second) {
      nodes_.push_back(&node);
    }
  }

  // Returns whether the node may wait for another, which it does unless it is known not to.
  bool FollowLinks(const engine::Node& node) {
    if (out_.truncated()) return node.ties != nullptr;
    bool waits = false;
    node.ForEachLink([&](const engine::Link& link) {
      waits |= link.source != nullptr;
      if (Spend() && link.source != nullptr) Reach(*link.source);
    });
    if (!engine::AwaitsChildren(node.record)) return waits;
    FollowChildren(node.record, false);
    return true;
  }

  void FollowChildren(const engine::Record& parent, bool with_all = true) {
    if (parent.children() == 0) return;
    for (const auto& [age, child] : index_.With(engine::ParentTerm(parent.id))) {
      if (!Spend()) return;
      // A run waits for neither its undo nor an ask.
      const bool is_awaited = !child->record.is_undo() && !child->record.is_ask();
      if (child->record.IsChildOf(parent) && (with_all || is_awaited)) Reach(*child);
    }
  }

  const engine::PendingIndex& index_;
  const Grant& grant_;
  v1::Survey& out_;
  // In the order reached, so the nearest come first.
  std::vector<const engine::Node*> nodes_;
  absl::flat_hash_set<const engine::Node*> seen_;
  std::size_t spent_ = 0;
};

}  // namespace

void TakeSurvey(const engine::Record& root, const Grant& grant, const TurnResult& turn,
                v1::Survey& out) {
  Surveyor surveyor(turn.engine->index(), grant, out);
  surveyor.Walk(root);
  surveyor.ReportItsQueues(turn);
}

}  // namespace promised::server
