#include "server/commit/retention.h"

#include <algorithm>
#include <optional>
#include <utility>
#include <vector>

#include "absl/container/btree_map.h"
#include "absl/container/flat_hash_map.h"
#include "core/checks/status_macros.h"
#include "core/engine/topics.h"

namespace promised::server {
namespace {

// Dropping a join releases each item of its list, and passing a parent each of its children. So a
// sweep also stops once it has this many of those in hand.
constexpr std::size_t kMaxInputsPerSweep = 100'000;

// More than any promise can keep.
constexpr std::size_t kMostLeftBehind = 100'000'000;

// A sweep seldom reaches its limit, so it reads the history in pages of this many records.
constexpr std::size_t kHistoryPage = 4'096;

bool HoldsLongList(const engine::Settlement& settlement) {
  return settlement.has_long_body() && settlement.value.is_list;
}

// The time of a settlement, as corrected for any step that the clock has made since.
Time RetainedFrom(const engine::Settlement& settlement, const engine::Header& header) {
  return settlement.revision <= header.stepped_after
             ? std::min(settlement.time + header.gained, header.stepped_at)
             : settlement.time;
}

// The references among some candidates, and from them to other promises.
class ReferenceGraph {
 public:
  explicit ReferenceGraph(const Records& candidates) : candidates_(candidates) {}

  absl::Status Read(StoreSnapshot& snapshot) {
    std::vector<Revision> long_lists;
    for (const Record& record : candidates_) {
      revisions_.push_back(record.settlement->revision);
      if (HoldsLongList(*record.settlement)) long_lists.push_back(record.settlement->revision);
    }
    PROMISED_ASSIGN_OR_RETURN(from_outside_, snapshot.ReadReferenceCounts(revisions_));
    PROMISED_ASSIGN_OR_RETURN(auto lists, snapshot.ReadLongBodies(long_lists));
    for (std::size_t i = 0; i < lists.size(); ++i) {
      if (!lists[i]) return absl::DataLossError("a join has lost its result");
      long_lists_[long_lists[i]] = std::move(lists[i]);
    }
    for (std::size_t i = 0; i < candidates_.size(); ++i) {
      for (const Revision needed : ReferencesOf(i)) {
        if (const std::optional<std::size_t> place = PlaceOf(needed)) --from_outside_[*place];
      }
    }
    return absl::OkStatus();
  }

  [[nodiscard]] Revisions ReferencesOf(std::size_t candidate) const {
    const engine::Settlement& settlement = *candidates_[candidate].settlement;
    // The step that undid a run never has the value of another promise.
    if (const engine::Run* run = candidates_[candidate].run().get();
        run != nullptr && run->undone != 0) {
      return {&run->undone, 1};
    }
    const Revision& holder = settlement.value.holder;
    if (!settlement.holds_value()) return {&holder, holder == 0 ? 0U : 1U};
    if (!settlement.value.is_list) return {};
    const engine::BodyPtr& body =
        settlement.short_body ? settlement.short_body : long_lists_.at(holder);
    return std::get<engine::Items>(*body).revisions;
  }

  [[nodiscard]] std::optional<std::size_t> PlaceOf(Revision revision) const {
    const auto found = std::ranges::lower_bound(revisions_, revision);
    if (found == revisions_.end() || *found != revision) return std::nullopt;
    return found - revisions_.begin();
  }

  // Marks the candidates that must stay. See DropUnreferenced.
  [[nodiscard]] std::vector<bool> Mark(const absl::flat_hash_set<engine::Sequence>* kept) const {
    std::vector<bool> stays(candidates_.size());
    std::vector<std::size_t> unfollowed;
    const auto mark = [&](std::size_t place) {
      if (!stays[place]) unfollowed.push_back(place);
      stays[place] = true;
    };
    for (std::size_t i = 0; i < candidates_.size(); ++i) {
      if (from_outside_[i] != 0 || (kept != nullptr && kept->contains(candidates_[i].sequence)))
        mark(i);
    }
    absl::flat_hash_map<engine::Sequence, std::size_t> parents;
    absl::flat_hash_map<engine::Sequence, std::vector<std::size_t>> items;  // By their owners.
    for (std::size_t i = 0; kept != nullptr && !unfollowed.empty() && i < candidates_.size(); ++i) {
      if (candidates_[i].children() > 0) parents.emplace(candidates_[i].sequence, i);
      if (candidates_[i].kind == engine::Kind::kItem)
        items[candidates_[i].item()->owner_sequence].push_back(i);
    }
    while (!unfollowed.empty()) {
      const std::size_t i = unfollowed.back();
      unfollowed.pop_back();
      for (const Revision needed : ReferencesOf(i)) {
        if (const std::optional<std::size_t> place = PlaceOf(needed)) mark(*place);
      }
      if (const auto own = items.find(candidates_[i].sequence); own != items.end()) {
        std::ranges::for_each(own->second, mark);
      }
      if (!candidates_[i].has_parent()) continue;
      const auto parent = parents.find(candidates_[i].family()->parent_sequence);
      if (parent != parents.end()) mark(parent->second);
    }
    return stays;
  }

 private:
  const Records& candidates_;
  std::vector<Revision> revisions_;
  std::vector<std::uint64_t> from_outside_;
  absl::flat_hash_map<Revision, engine::BodyPtr> long_lists_;
};

// The id of the promise for whose sake a record may have to stay; empty if there is none.
std::string_view KeeperOf(const Record& record) {
  if (record.kind == engine::Kind::kItem) return record.item()->owner;
  return record.has_parent() ? record.family()->parent : std::string_view();
}

// Takes out the children whose parents are pending, still to be undone, or settled after the
// revision `swept`, and the items that such promises keep.
absl::Status KeepForParents(Records& candidates, Revision swept, const engine::Engine& engine,
                            StoreSnapshot& snapshot) {
  absl::flat_hash_set<std::string_view> ids;
  for (const Record& record : candidates) {
    const std::string_view id = KeeperOf(record);
    if (!id.empty() && !engine.IsPending(id)) ids.insert(id);
  }
  PROMISED_ASSIGN_OR_RETURN(const Records parents,
                            snapshot.FindSettled(std::vector(ids.begin(), ids.end())));
  absl::flat_hash_map<engine::Sequence, const Record*> unswept;
  for (const Record& parent : parents) {
    if (parent.settlement->revision > swept) unswept.emplace(parent.sequence, &parent);
  }
  std::erase_if(candidates, [&](const Record& record) {
    if (record.kind == engine::Kind::kItem) {
      const auto settled = unswept.find(record.item()->owner_sequence);
      const Record* owner =
          settled != unswept.end() ? settled->second : engine.FindPending(record.item()->owner);
      return owner != nullptr && engine::Keeps(*owner, record);
    }
    return record.has_parent() &&
           (unswept.contains(record.family()->parent_sequence) ||
            PendingParentOf(record, engine) != nullptr || AwaitsUndo(record, engine));
  });
  return absl::OkStatus();
}

// Each term has the last revision to look at.
using LeftTerms = absl::btree_map<engine::Term, Revision>;

// Adds the terms of what earlier sweeps may have left behind for a record that this one passes,
// other than its children.
void AddLeftBehind(const Record& record, Revision swept, const engine::Engine& engine,
                   LeftTerms& terms) {
  const Record* owner = &record;
  if (record.operation() && record.operation()->left_behind) {
    terms[engine::ParentTerm(record.family()->parent)] = swept;
    owner = engine.FindPending(record.family()->parent);
  }
  if (owner == nullptr || !owner->topics()) return;
  for (const engine::Topic& topic : *owner->topics()) {
    const Revision last = owner->settlement ? swept : std::min(swept, topic.kept_after);
    if (topic.first > last) continue;
    terms[engine::TopicTerm(engine::TopicPart::kItems, owner->sequence, topic.name)] = last;
  }
}

absl::Status Release(const LeftTerms& terms, StoreSnapshot& snapshot, engine::Changes& changes) {
  for (const auto& [term, last] : terms) {
    PROMISED_ASSIGN_OR_RETURN(const auto left,
                              snapshot.ScanTerm(term, {.last = last}, kMostLeftBehind));
    changes.released.insert(changes.released.end(), left.begin(), left.end());
  }
  return absl::OkStatus();
}

}  // namespace

absl::Status ReleaseEndedRounds(const engine::Engine& engine, StoreSnapshot& snapshot,
                                engine::Changes& changes) {
  LeftTerms terms;
  for (const Record& record : changes.dropped) {
    if (record.operation() && record.operation()->left_behind)
      AddLeftBehind(record, changes.header.swept, engine, terms);
  }
  return Release(terms, snapshot, changes);
}

const Record* PendingParentOf(const Record& record, const engine::Engine& engine) {
  const Record* parent =
      record.has_parent() ? engine.FindPending(record.family()->parent) : nullptr;
  return parent != nullptr && record.IsChildOf(*parent) && !record.IsOfEarlierRound(*parent)
             ? parent
             : nullptr;
}

bool AwaitsUndo(const Record& record, const engine::Engine& engine) {
  if (!record.has_parent()) return false;
  // A pending run keeps by itself what its undos may need.
  const Record* run = engine.FindPending(record.family()->parent);
  if (run != nullptr && record.IsChildOf(*run)) return false;
  const Record* undo = engine.FindPending(engine::UndoIdOf(record.family()->parent));
  return undo != nullptr && undo->is_undo() &&
         undo->family()->parent_sequence == record.family()->parent_sequence;
}

absl::StatusOr<Records> DropUnreferenced(Records candidates, StoreSnapshot& snapshot,
                                         engine::Changes& changes,
                                         const absl::flat_hash_set<engine::Sequence>* kept) {
  ReferenceGraph graph(candidates);
  PROMISED_RETURN_IF_ERROR(graph.Read(snapshot));
  const std::vector<bool> stays = graph.Mark(kept);
  Records staying;
  changes.dropped.reserve(std::ranges::count(stays, false));
  for (std::size_t i = 0; i < candidates.size(); ++i) {
    if (!stays[i]) {
      for (const Revision needed : graph.ReferencesOf(i)) --changes.references[needed];
      if (const engine::Run* run = candidates[i].run().get()) {
        run->ForEachList([&](engine::Sequence list) { changes.dropped_inputs.push_back(list); });
      }
    }
    (stays[i] ? staying : changes.dropped).push_back(std::move(candidates[i]));
  }
  for (const auto& [revision, delta] : changes.references) {
    const std::optional<std::size_t> place = graph.PlaceOf(revision);
    const bool decided = place && (kept == nullptr || !stays[*place]);
    if (revision <= changes.header.swept && !decided) changes.released.push_back(revision);
  }
  changes.header.dropped += changes.dropped.size();
  return staying;
}

absl::StatusOr<engine::Changes> PlanSweep(const engine::Engine& engine, StoreSnapshot& snapshot,
                                          Time expired, std::size_t limit) {
  engine::Changes changes{.header = snapshot.header()};
  engine::Header& header = changes.header;
  Records candidates;
  std::size_t inputs = 0;
  const auto take = [&](Record record) {
    if (record.join()) inputs += record.join()->input_count;
    candidates.push_back(std::move(record));
  };

  PROMISED_ASSIGN_OR_RETURN(auto released, snapshot.ScanReleased(limit));
  PROMISED_ASSIGN_OR_RETURN(auto left_behind, snapshot.ReadSettled(released));
  std::vector<std::string> parents;
  for (std::size_t i = 0; i < released.size() && inputs < kMaxInputsPerSweep; ++i) {
    changes.rechecked.push_back(released[i]);
    if (!left_behind[i]) continue;
    // Its children were left behind too, if its undos had not ended when the sweep passed it.
    if (left_behind[i]->run() && left_behind[i]->run()->has_undo)
      parents.push_back(left_behind[i]->id.str());
    take(*std::move(left_behind[i]));
  }

  header.sweep_from = engine::kNever;
  LeftTerms left_terms;
  std::size_t room = limit;
  for (bool more = true; more && header.sweep_from == engine::kNever;) {
    const std::size_t wanted = std::min(room + 1, kHistoryPage);
    PROMISED_ASSIGN_OR_RETURN(Records page, snapshot.ScanHistory(header.swept, wanted));
    more = page.size() == wanted;
    for (Record& record : page) {
      const Time time = RetainedFrom(*record.settlement, header);
      if (time > expired || room == 0 || inputs >= kMaxInputsPerSweep) {
        header.sweep_from = time;
        break;
      }
      --room;
      header.swept = record.settlement->revision;
      if (record.children() > 0) parents.push_back(record.id.str());
      AddLeftBehind(record, snapshot.header().swept, engine, left_terms);
      inputs += record.children();
      take(std::move(record));
    }
  }

  PROMISED_ASSIGN_OR_RETURN(
      const auto children,
      snapshot.FindChildren(std::vector<std::string_view>(parents.begin(), parents.end())));
  for (const Revision child : children) {
    if (child <= snapshot.header().swept) changes.released.push_back(child);
  }
  PROMISED_RETURN_IF_ERROR(Release(left_terms, snapshot, changes));
  PROMISED_RETURN_IF_ERROR(KeepForParents(candidates, header.swept, engine, snapshot));
  PROMISED_RETURN_IF_ERROR(DropUnreferenced(std::move(candidates), snapshot, changes).status());
  const bool more_released = released.size() == limit || changes.rechecked.size() < released.size();
  if (more_released || !changes.released.empty()) header.sweep_from = Time();
  ++header.commits;
  return changes;
}

}  // namespace promised::server
