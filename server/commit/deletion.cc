#include "server/commit/deletion.h"

#include <algorithm>
#include <map>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/container/flat_hash_set.h"
#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "core/engine/topics.h"
#include "server/commit/retention.h"

namespace promised::server {
namespace {

using engine::SkipReason;

constexpr std::size_t kRecordsInRead = 5'000;

Revision RevisionOfRecord(const Record& record) { return record.settlement->revision; }

// A deep and narrow tree would cost a read for each generation. But relatives mostly settle
// together, so this finds children among the records near their parent's.
class ReadAhead {
 public:
  explicit ReadAhead(StoreSnapshot& snapshot) : snapshot_(snapshot) {}

  // Returns all the children of a settled promise, or nothing unless they are all nearby.
  absl::StatusOr<std::optional<Records>> TakeChildren(const Record& parent) {
    if (!HasAll(parent) && ++misses_ > misses_to_allow_) {
      const Revision after = std::max(RevisionOfRecord(parent), kReach) - kReach;
      PROMISED_ASSIGN_OR_RETURN(Records nearby, snapshot_.ScanHistory(after, 2 * kReach));
      by_parent_.clear();
      for (Record& record : nearby) {
        if (record.has_parent())
          by_parent_[record.family()->parent_sequence].push_back(std::move(record));
      }
      // It backs off while its reads are of little use.
      misses_to_allow_ = std::exchange(hits_, 0) >= kGoodHits ? 0 : 2 * misses_to_allow_ + 1;
      misses_ = 0;
    }
    if (!HasAll(parent)) return std::nullopt;
    ++hits_;
    return std::move(by_parent_.extract(parent.sequence).mapped());
  }

 private:
  static constexpr Revision kReach = 2'000;
  static constexpr std::size_t kGoodHits = 50;

  [[nodiscard]] bool HasAll(const Record& parent) const {
    const auto found = by_parent_.find(parent.sequence);
    return found != by_parent_.end() && found->second.size() == parent.children();
  }

  StoreSnapshot& snapshot_;
  absl::flat_hash_map<engine::Sequence, Records> by_parent_;
  std::size_t hits_ = 0;
  // Misses since the last read.
  std::size_t misses_ = 0;
  std::size_t misses_to_allow_ = 32;
};

// Gathers the settled promises that a deletion selects, and their descendants.
class Gatherer {
 public:
  Gatherer(const engine::Selector& selector, std::size_t most, const engine::Engine& engine,
           StoreSnapshot& snapshot)
      : selector_(selector), most_(most), engine_(engine), snapshot_(snapshot) {}

  absl::Status Gather() {
    PROMISED_RETURN_IF_ERROR(selector_.ids.empty() ? TakeSelected() : TakeNamed());
    for (std::size_t first = 0; first < taken.size();) {
      const std::size_t end = taken.size();
      PROMISED_RETURN_IF_ERROR(TakeChildrenOf(first, end));
      first = end;
    }
    for (std::size_t i = 0, promises = taken.size(); i < promises; ++i) {
      const engine::Topics topics = taken[i].topics();
      for (std::size_t j = 0; topics && j < topics->size(); ++j) {
        PROMISED_RETURN_IF_ERROR(TakeWithTerm(
            engine::TopicTerm(engine::TopicPart::kItems, taken[i].sequence, (*topics)[j].name),
            nullptr));
      }
    }
    return absl::OkStatus();
  }

  Records taken;
  engine::Affected affected;
  // The numbers of the parents of what it skipped.
  absl::flat_hash_set<engine::Sequence> kept;

 private:
  absl::Status TakeNamed() {
    const std::optional<engine::State>& state = selector_.selection.state;
    absl::flat_hash_set<std::string_view> ids;
    for (const std::string& id : selector_.ids) {
      const Record* pending = engine_.FindPending(id);
      if (pending == nullptr) ids.insert(id);
      if (pending != nullptr && !state) SkipPending(*pending);
    }
    PROMISED_ASSIGN_OR_RETURN(Records named,
                              snapshot_.FindSettled(std::vector(ids.begin(), ids.end())));
    std::ranges::sort(named, {}, RevisionOfRecord);
    for (const Record& record : named) ids.erase(record.id);
    if (state) ids.clear();
    PROMISED_RETURN_IF_ERROR(Take(std::move(named), &selector_.selection));
    // Retention may have dropped a promise with one of these ids before all of its children. They
    // still name the id, so it selects them.
    std::vector<std::string> parents;
    for (const Record& record : taken) parents.push_back(record.id.str());
    for (const std::string& id : selector_.ids) {
      if (ids.erase(id) > 0) parents.push_back(id);
    }
    return TakeChildrenByIndex(std::vector<std::string_view>(parents.begin(), parents.end()));
  }

  absl::Status TakeSelected() {
    const engine::Selection& selection = selector_.selection;
    for (const engine::Node* node : engine_.index().Select(selection)) SkipPending(node->record);
    const std::vector<engine::Term> terms = selection.Terms();
    const bool by_id = terms.empty() || engine::IsIndexedById(terms.front());
    if (!by_id && selection.prefixes.front().empty())
      return TakeWithTerm(terms.front(), &selection);
    for (const std::string& prefix : selection.prefixes) {
      for (std::optional<std::string> after = engine::kAfterItemIds; after;) {
        PROMISED_ASSIGN_OR_RETURN(
            Records page,
            by_id && !terms.empty()
                ? snapshot_.ScanTermById(terms.front(), prefix, *after, kRecordsInRead)
                : snapshot_.ScanSettled(prefix, *after, kRecordsInRead));
        after = page.size() < kRecordsInRead ? std::nullopt : std::optional(page.back().id);
        PROMISED_RETURN_IF_ERROR(Take(std::move(page), &selection));
      }
    }
    return absl::OkStatus();
  }

  absl::Status TakeWithTerm(const engine::Term& term, const engine::Selection* selection) {
    for (RevisionRange range{.last = snapshot_.header().revision};;) {
      PROMISED_ASSIGN_OR_RETURN(const auto revisions,
                                snapshot_.ScanTerm(term, range, kRecordsInRead));
      if (revisions.empty()) return absl::OkStatus();
      range.first = revisions.back() + 1;
      PROMISED_ASSIGN_OR_RETURN(Records page, snapshot_.ReadIndexed(revisions));
      PROMISED_RETURN_IF_ERROR(Take(std::move(page), selection));
    }
  }

  absl::Status TakeChildrenOf(std::size_t first, std::size_t end) {
    constexpr std::size_t kNarrow = 64;
    std::vector<std::size_t> parents;
    for (std::size_t i = first; i < end; ++i) {
      const std::uint32_t children = taken[i].children();
      if (children > 0 && children_seen_[taken[i].sequence] < children) parents.push_back(i);
    }
    std::vector<std::string> unread;
    absl::flat_hash_set<engine::Sequence> numbers;
    for (const std::size_t i : parents) {
      std::optional<Records> children;
      if (parents.size() < kNarrow) {
        PROMISED_ASSIGN_OR_RETURN(children, read_ahead_.TakeChildren(taken[i]));
      }
      if (!children) unread.push_back(taken[i].id.str());
      if (!children) numbers.insert(taken[i].sequence);
      if (children) PROMISED_RETURN_IF_ERROR(Take(*std::move(children)));
    }
    return TakeChildrenByIndex(std::vector<std::string_view>(unread.begin(), unread.end()),
                               &numbers);
  }

  // The index goes by id, so `numbers` tells these parents from earlier ones with the same ids.
  absl::Status TakeChildrenByIndex(std::span<const std::string_view> parents,
                                   const absl::flat_hash_set<engine::Sequence>* numbers = nullptr) {
    if (parents.empty()) return absl::OkStatus();
    const auto is_foreign = [&](const Record& child) {
      return numbers != nullptr && !numbers->contains(child.family()->parent_sequence);
    };
    for (const std::string_view id : parents) {
      for (const auto& [age, node] : engine_.index().With(engine::ParentTerm(id))) {
        if (!is_foreign(node->record)) SkipPending(node->record);
      }
    }
    PROMISED_ASSIGN_OR_RETURN(std::vector<Revision> children, snapshot_.FindChildren(parents));
    std::erase_if(children, [&](Revision child) { return seen_.contains(child); });
    std::ranges::sort(children);
    for (Revisions rest = children; !rest.empty();) {
      const Revisions piece = rest.first(std::min(rest.size(), kRecordsInRead));
      rest = rest.subspan(piece.size());
      PROMISED_ASSIGN_OR_RETURN(Records page, snapshot_.ReadIndexed(piece));
      std::erase_if(page, is_foreign);
      PROMISED_RETURN_IF_ERROR(Take(std::move(page)));
    }
    return absl::OkStatus();
  }

  absl::Status Take(Records records, const engine::Selection* selection = nullptr) {
    for (Record& record : records) {
      if (selection != nullptr && !selection->Has(record)) continue;
      if (!seen_.insert(RevisionOfRecord(record)).second) continue;
      if (record.has_parent()) ++children_seen_[record.family()->parent_sequence];
      const Record* parent = PendingParentOf(record, engine_);
      if (record.kind != engine::Kind::kItem && !InScope(record)) {
        SkipUnnamed(record);
      } else if ((parent != nullptr && parent->step()) || AwaitsUndo(record, engine_)) {
        Skip(record, SkipReason::kChildOfPendingStep);
      } else {
        taken.push_back(std::move(record));
      }
    }
    if (taken.size() <= most_) return absl::OkStatus();
    return absl::InvalidArgumentError(absl::StrCat(
        "this would delete more than ", most_,
        " promises and items, which is the limit; select fewer, or delete the namespace"));
  }

  void SkipPending(const Record& record) {
    if (!pending_seen_.insert(&record).second) return;
    InScope(record) ? Skip(record, SkipReason::kPending) : SkipUnnamed(record);
  }

  [[nodiscard]] bool InScope(const Record& record) const {
    return engine::StartsWithAny(record.id, selector_.scope);
  }

  void Skip(const Record& record, SkipReason reason) {
    affected.Skip(record.id.str(), reason);
    if (record.has_parent()) kept.insert(record.family()->parent_sequence);
  }

  // A caller is told that something outside its scope is left, but not what or why.
  void SkipUnnamed(const Record& record) {
    ++affected.skipped_count;
    if (record.has_parent()) kept.insert(record.family()->parent_sequence);
  }

  const engine::Selector& selector_;
  const std::size_t most_;
  const engine::Engine& engine_;
  StoreSnapshot& snapshot_;
  ReadAhead read_ahead_{snapshot_};
  absl::flat_hash_set<Revision> seen_;
  absl::flat_hash_set<const Record*> pending_seen_;
  // How many settled children it has met, by their parent's number.
  absl::flat_hash_map<engine::Sequence, std::uint32_t> children_seen_;
};

// Whether an answer is to a Get, and what it is to show must still be read from the store.
bool AwaitsValue(const engine::Answer& answer) {
  if (answer.result != engine::WriteResult::kNone || !answer.record || !answer.record->settlement) {
    return false;
  }
  const engine::Settlement& settlement = *answer.record->settlement;
  return (settlement.value.holder != 0 && (!settlement.short_body || settlement.value.is_list)) ||
         (answer.with_input && answer.record->step() && answer.record->has_inputs());
}

}  // namespace

absl::StatusOr<DeletionPlan> PlanDeletion(const engine::Delete& deletion,
                                          std::span<const engine::Answer> unsent, std::size_t most,
                                          engine::Engine& engine, StoreSnapshot& snapshot) {
  Gatherer gatherer(deletion.selector, most, engine, snapshot);
  PROMISED_RETURN_IF_ERROR(gatherer.Gather());
  if (!std::ranges::is_sorted(gatherer.taken, {}, RevisionOfRecord)) {
    std::ranges::sort(gatherer.taken, {}, RevisionOfRecord);
  }
  for (const engine::Answer& answer : unsent) {
    if (AwaitsValue(answer)) gatherer.kept.insert(answer.record->sequence);
  }
  engine::Changes changes{.header = snapshot.header(), .is_deletion = true};
  PROMISED_ASSIGN_OR_RETURN(
      const Records needed,
      DropUnreferenced(std::move(gatherer.taken), snapshot, changes, &gatherer.kept));
  DeletionPlan plan{std::move(gatherer.affected)};
  const auto is_promise = [](const Record& record) { return record.kind != engine::Kind::kItem; };
  plan.affected.count = std::ranges::count_if(changes.dropped, is_promise);
  for (const Record& record : needed) {
    if (is_promise(record)) plan.affected.Skip(record.id.str(), SkipReason::kNeeded);
  }
  if (deletion.dry_run || changes.dropped.empty()) return plan;

  engine::Header& header = changes.header;
  PROMISED_RETURN_IF_ERROR(ReleaseEndedRounds(engine, snapshot, changes));
  if (!changes.released.empty()) header.sweep_from = Time();
  std::map<std::string_view, std::uint32_t> lost_children;
  for (const Record& record : changes.dropped) {
    header.deleted_through = std::max(header.deleted_through, RevisionOfRecord(record));
    if (PendingParentOf(record, engine) != nullptr) ++lost_children[record.family()->parent];
  }
  for (const auto& [id, count] : lost_children)
    changes.pending.push_back(engine.DropChildren(id, count));
  ++header.commits;
  plan.changes = std::move(changes);
  return plan;
}

absl::StatusOr<DeletionPlan> PlanDeletion(const engine::DeleteNamespace& deletion,
                                          const std::string& name, const engine::Header& header) {
  if (deletion.name != name) {
    return absl::InvalidArgumentError(absl::StrCat("the request is for namespace \"", name,
                                                   "\", so it cannot delete \"", deletion.name,
                                                   "\""));
  }
  DeletionPlan plan{{.count = header.pending + header.revision - header.dropped}};
  if (deletion.dry_run || header.vacant()) return plan;
  plan.changes = {.header = {.commits = header.commits + 1,
                             .revision = header.revision,
                             .sequence = header.sequence,
                             .swept = header.swept,
                             .dropped = header.revision,
                             .deleted_through = header.revision,
                             .cleared_by = header.commits + 1},
                  .is_deletion = true};
  return plan;
}

}  // namespace promised::server
