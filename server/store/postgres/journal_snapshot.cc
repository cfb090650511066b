#include "server/store/postgres/journal_snapshot.h"

#include <algorithm>
#include <iterator>
#include <utility>

#include "absl/container/flat_hash_set.h"
#include "core/checks/status_macros.h"
#include "server/store/key_order.h"

namespace promised::server::postgres {
namespace {

bool IsInScan(const Record& record, std::string_view prefix, std::string_view after) {
  const std::string_view id = record.id;
  return id.starts_with(prefix) && id > after;
}

// Gives the first `limit` records of both, by id. `stored` is in that order already.
Records MergeById(Records stored, std::vector<const Record*> recent, std::size_t limit) {
  const auto by_id = [](const Record& one, const Record& other) { return one.id < other.id; };
  const auto wanted = recent.begin() + static_cast<std::ptrdiff_t>(std::min(limit, recent.size()));
  std::partial_sort(recent.begin(), wanted, recent.end(),
                    [&](const Record* one, const Record* other) { return by_id(*one, *other); });
  std::for_each(recent.begin(), wanted, [&](const Record* record) { stored.push_back(*record); });
  KeepFirstById(stored, limit);
  return stored;
}

class JournalSnapshot final : public StoreSnapshot {
 public:
  JournalSnapshot(std::unique_ptr<StoreSnapshot> tables, std::shared_ptr<const Journal> journal)
      : tables_(std::move(tables)),
        journal_(std::move(journal)),
        entries_(journal_->Entries(0, tables_->header().commits)),
        checkpoint_(entries_.front()->header) {}

  [[nodiscard]] const engine::Header& header() const override { return tables_->header(); }
  [[nodiscard]] std::uint64_t incarnation() const override { return tables_->incarnation(); }

  absl::StatusOr<Records> FindSettled(std::span<const std::string_view> ids) override {
    const std::vector<const Record*> recent = journal_->FindSettled(ids, header().revision);
    std::vector<std::string_view> others;
    for (std::size_t i = 0; i < ids.size(); ++i) {
      if (recent[i] == nullptr) others.push_back(ids[i]);
    }
    PROMISED_ASSIGN_OR_RETURN(Records found, tables_->FindSettled(others));
    for (const Record* record : recent) {
      if (record != nullptr) found.push_back(*record);
    }
    return found;
  }

  absl::StatusOr<std::vector<std::optional<Record>>> ReadSettled(Revisions revisions) override {
    std::vector<Revision> older;
    std::ranges::copy_if(revisions, std::back_inserter(older),
                         [&](Revision revision) { return revision <= checkpoint_.revision; });
    PROMISED_ASSIGN_OR_RETURN(auto stored, tables_->ReadSettled(older));
    if (older.size() == revisions.size()) return stored;
    std::vector<std::optional<Record>> records;
    records.reserve(revisions.size());
    for (auto next = stored.begin(); const Revision revision : revisions) {
      std::optional<Record>& record = records.emplace_back();
      if (revision <= checkpoint_.revision) {
        record = std::move(*next++);
      } else if (revision <= header().revision) {
        record = At(revision);
      }
    }
    return records;
  }

  absl::StatusOr<std::vector<engine::BodyPtr>> ReadLongBodies(Revisions holders) override {
    return tables_->ReadLongBodies(holders);
  }
  absl::StatusOr<std::vector<engine::Inputs>> ReadInputs(
      std::span<const engine::Sequence> joins) override {
    return tables_->ReadInputs(joins);
  }
  absl::StatusOr<std::vector<std::uint64_t>> ReadReferenceCounts(Revisions revisions) override {
    return tables_->ReadReferenceCounts(revisions);
  }
  absl::StatusOr<engine::SettingsByQueue> ReadQueues() override { return tables_->ReadQueues(); }
  absl::StatusOr<std::vector<engine::GroupUsage>> ReadGroupsSince(std::uint64_t commits) override {
    return tables_->ReadGroupsSince(commits);
  }
  absl::StatusOr<std::vector<Revision>> ScanReleased(std::size_t limit) override {
    return tables_->ScanReleased(limit);
  }

  absl::StatusOr<std::vector<Revision>> FindChildren(
      std::span<const std::string_view> ids) override {
    PROMISED_ASSIGN_OR_RETURN(std::vector<Revision> children, tables_->FindChildren(ids));
    const absl::flat_hash_set<std::string_view> parents(ids.begin(), ids.end());
    for (const Record* child : SettledThat([&](const Record& record) {
           return record.has_parent() && parents.contains(record.family()->parent);
         })) {
      children.push_back(child->settlement->revision);
    }
    return children;
  }

  absl::StatusOr<Records> ScanHistory(Revision after, std::size_t limit) override {
    Records history;
    if (after < checkpoint_.revision) {
      PROMISED_ASSIGN_OR_RETURN(history, tables_->ScanHistory(after, limit));
    }
    for (after = std::max(after, checkpoint_.revision);
         after < header().revision && history.size() < limit;) {
      history.push_back(At(++after));
    }
    return history;
  }

  absl::StatusOr<Records> ScanPending(std::string_view prefix, std::string_view after,
                                      std::size_t limit) override {
    const NetRecords net(entries_);
    std::vector<const Record*> recent;
    for (const auto& [record, commit] : net.pending) {
      if (IsInScan(*record, prefix, after)) recent.push_back(record);
    }
    // The tables may still have each of these as pending.
    const auto stale =
        static_cast<std::size_t>(std::ranges::count_if(net.settled, [&](const Record* record) {
          return record->sequence <= checkpoint_.sequence && IsInScan(*record, prefix, after);
        }));
    PROMISED_ASSIGN_OR_RETURN(Records stored, tables_->ScanPending(prefix, after, limit + stale));
    RemoveReplaced(net, stored);
    return MergeById(std::move(stored), std::move(recent), limit);
  }

  absl::StatusOr<Records> ScanSettled(std::string_view prefix, std::string_view after,
                                      std::size_t limit) override {
    PROMISED_ASSIGN_OR_RETURN(Records stored, tables_->ScanSettled(prefix, after, limit));
    return MergeById(
        std::move(stored),
        SettledThat([&](const Record& record) { return IsInScan(record, prefix, after); }), limit);
  }

  absl::StatusOr<Records> ScanTermById(const engine::Term& term, std::string_view prefix,
                                       std::string_view after, std::size_t limit) override {
    PROMISED_ASSIGN_OR_RETURN(Records stored, tables_->ScanTermById(term, prefix, after, limit));
    return MergeById(std::move(stored), SettledThat([&](const Record& record) {
                       return engine::HasTerm(record, term) && IsInScan(record, prefix, after);
                     }),
                     limit);
  }

  absl::StatusOr<std::vector<Revision>> ScanTerm(const engine::Term& term, RevisionRange range,
                                                 std::size_t limit) override {
    std::vector<Revision> recent;
    for (const Record* found : SettledThat([&](const Record& record) {
           return range.Has(record.settlement->revision) && engine::HasTerm(record, term);
         })) {
      recent.push_back(found->settlement->revision);
    }
    if (range.descending) std::ranges::reverse(recent);
    range.last = std::min(range.last, checkpoint_.revision);
    const std::size_t ahead = range.descending ? std::min(limit, recent.size()) : 0;
    PROMISED_ASSIGN_OR_RETURN(std::vector<Revision> revisions,
                              tables_->ScanTerm(term, range, limit - ahead));
    revisions.insert(range.descending ? revisions.begin() : revisions.end(), recent.begin(),
                     recent.end());
    if (revisions.size() > limit) revisions.resize(limit);
    return revisions;
  }

  absl::StatusOr<Records> ReadPendingSince(std::uint64_t commits) override {
    const NetRecords net(journal_->Entries(commits, header().commits));
    Records pending;
    if (commits < checkpoint_.commits) {
      PROMISED_ASSIGN_OR_RETURN(pending, tables_->ReadPendingSince(commits));
      RemoveReplaced(net, pending);
    }
    for (const auto& [record, commit] : net.pending) pending.push_back(*record);
    return pending;
  }

 private:
  // The revision must be one of the journal's.
  [[nodiscard]] const Record& At(Revision revision) const {
    const JournalEntry& entry = **std::ranges::partition_point(entries_, [&](const auto* each) {
      return each->header.revision + each->settled.size() < revision;
    });
    return entry.settled[revision - entry.header.revision - 1];
  }

  // Gives them in revision order.
  [[nodiscard]] std::vector<const Record*> SettledThat(
      absl::FunctionRef<bool(const Record&)> selects) const {
    std::vector<const Record*> records;
    for (const JournalEntry* entry : entries_) {
      for (const Record& record : entry->settled) {
        if (selects(record)) records.push_back(&record);
      }
    }
    return records;
  }

  static void RemoveReplaced(const NetRecords& net, Records& pending) {
    if (pending.empty()) return;
    absl::flat_hash_set<std::string_view> ids;
    for (const auto& [record, commit] : net.pending) ids.insert(record->id);
    for (const Record* record : net.settled) ids.insert(record->id);
    std::erase_if(pending, [&](const Record& record) { return ids.contains(record.id); });
  }

  const std::unique_ptr<StoreSnapshot> tables_;
  const std::shared_ptr<const Journal> journal_;
  const std::vector<const JournalEntry*> entries_;  // There is at least one.
  const engine::Header& checkpoint_;
};

}  // namespace

std::unique_ptr<StoreSnapshot> WithJournal(std::unique_ptr<StoreSnapshot> tables,
                                           std::shared_ptr<const Journal> journal) {
  if (journal->checkpoint() == tables->header().commits) return tables;
  return std::make_unique<JournalSnapshot>(std::move(tables), std::move(journal));
}

}  // namespace promised::server::postgres
