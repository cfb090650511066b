#include "server/commit/retention.h"

#include <algorithm>
#include <ranges>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_set.h"
#include "core/checks/status_macros.h"

namespace promised::server {
namespace {

// Dropping a join releases each item of its list, and passing a parent each of its children. So a
// sweep also stops once it has this many of those in hand.
constexpr std::size_t kMaxInputsPerSweep = 100'000;

bool HoldsLongList(const engine::Settlement& settlement) {
  return settlement.has_long_body() && settlement.value.is_list;
}

// Takes out the children whose parents are pending, or settled after the revision `swept`.
absl::Status KeepForParents(Records& candidates, Revision swept, const engine::Engine& engine,
                            StoreSnapshot& snapshot) {
  absl::flat_hash_set<std::string_view> ids;
  for (const Record& record : candidates) {
    if (record.has_parent() && !engine.IsPending(record.family->parent))
      ids.insert(record.family->parent);
  }
  PROMISED_ASSIGN_OR_RETURN(const Records parents,
                            snapshot.FindSettled(std::vector(ids.begin(), ids.end())));
  absl::flat_hash_set<engine::Sequence> unswept;
  for (const Record& parent : parents) {
    if (parent.settlement->revision > swept) unswept.insert(parent.sequence);
  }
  std::erase_if(candidates, [&](const Record& record) {
    return record.has_parent() && (unswept.contains(record.family->parent_sequence) ||
                                   PendingParentOf(record, engine) != nullptr);
  });
  return absl::OkStatus();
}

}  // namespace

const Record* PendingParentOf(const Record& record, const engine::Engine& engine) {
  const Record* parent = record.has_parent() ? engine.FindPending(record.family->parent) : nullptr;
  return parent != nullptr && record.IsChildOf(*parent) ? parent : nullptr;
}

absl::StatusOr<Records> DropUnreferenced(Records candidates, StoreSnapshot& snapshot,
                                         engine::Changes& changes) {
  Records referenced;
  std::vector<Revision> revisions;
  std::vector<Revision> long_lists;
  for (const Record& record : candidates) {
    revisions.push_back(record.settlement->revision);
    if (HoldsLongList(*record.settlement)) long_lists.push_back(record.settlement->revision);
  }
  PROMISED_ASSIGN_OR_RETURN(auto references, snapshot.ReadReferenceCounts(revisions));
  PROMISED_ASSIGN_OR_RETURN(auto lists, snapshot.ReadLongBodies(long_lists));

  // Go from the newest to the oldest, so that a join and its inputs can be dropped in one commit.
  for (std::size_t i = candidates.size(); i-- > 0;) {
    const engine::Settlement& settlement = *candidates[i].settlement;
    engine::BodyPtr body = settlement.short_body;
    if (HoldsLongList(settlement)) {
      body = std::move(lists.back());
      lists.pop_back();
    }
    const auto lost = changes.references.find(settlement.revision);
    if (references[i] + (lost == changes.references.end() ? 0 : lost->second) != 0) {
      referenced.push_back(std::move(candidates[i]));
      continue;
    }
    if (!settlement.holds_value()) {
      if (settlement.value.holder != 0) --changes.references[settlement.value.holder];
    } else if (settlement.value.is_list) {
      if (!body) return absl::DataLossError("a join has lost its result");
      for (const Revision item : std::get<engine::Items>(*body).revisions)
        --changes.references[item];
    }
    changes.dropped.push_back(std::move(candidates[i]));
  }

  for (const auto& [revision, delta] : changes.references) {
    if (revision <= changes.header.swept && !std::ranges::binary_search(revisions, revision)) {
      changes.released.push_back(revision);
    }
  }
  changes.header.dropped += changes.dropped.size();
  std::ranges::reverse(referenced);
  return referenced;
}

absl::StatusOr<engine::Changes> PlanSweep(const engine::Engine& engine, StoreSnapshot& snapshot,
                                          Time expired, std::size_t limit) {
  engine::Changes changes{.header = snapshot.header()};
  engine::Header& header = changes.header;
  Records candidates;
  std::size_t inputs = 0;
  const auto take = [&](Record record) {
    if (record.join) inputs += record.join->input_count;
    candidates.push_back(std::move(record));
  };

  PROMISED_ASSIGN_OR_RETURN(auto released, snapshot.ScanReleased(limit));
  PROMISED_ASSIGN_OR_RETURN(auto left_behind, snapshot.ReadSettled(released));
  for (std::size_t i = 0; i < released.size() && inputs < kMaxInputsPerSweep; ++i) {
    changes.rechecked.push_back(released[i]);
    if (left_behind[i]) take(*std::move(left_behind[i]));
  }

  header.sweep_from = engine::kNever;
  std::vector<std::string> parents;
  PROMISED_ASSIGN_OR_RETURN(auto history, snapshot.ScanHistory(header.swept, limit + 1));
  for (std::size_t i = 0; i < history.size(); ++i) {
    const engine::Settlement& settlement = *history[i].settlement;
    const Time time = settlement.revision <= header.stepped_after
                          ? std::min(settlement.time + header.gained, header.stepped_at)
                          : settlement.time;
    if (time > expired || i == limit || inputs >= kMaxInputsPerSweep) {
      header.sweep_from = time;
      break;
    }
    header.swept = settlement.revision;
    if (history[i].children() > 0) parents.push_back(history[i].id);
    inputs += history[i].children();
    take(std::move(history[i]));
  }

  PROMISED_ASSIGN_OR_RETURN(
      const auto children,
      snapshot.FindChildren(std::vector<std::string_view>(parents.begin(), parents.end())));
  for (const Revision child : children) {
    if (child <= snapshot.header().swept) changes.released.push_back(child);
  }
  PROMISED_RETURN_IF_ERROR(KeepForParents(candidates, header.swept, engine, snapshot));
  PROMISED_RETURN_IF_ERROR(DropUnreferenced(std::move(candidates), snapshot, changes).status());
  const bool more_released = released.size() == limit || changes.rechecked.size() < released.size();
  if (more_released || !changes.released.empty()) header.sweep_from = Time();
  ++header.commits;
  return changes;
}

}  // namespace promised::server
