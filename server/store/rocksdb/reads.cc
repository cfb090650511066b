#include "server/store/rocksdb/reads.h"

#include <algorithm>
#include <limits>
#include <utility>

#include "core/checks/status_macros.h"
#include "server/store/key_order.h"
#include "server/store/term_index.h"

namespace promised::server::rocks {
namespace {

using Next = TableReader::Next;

bool InRange(std::string_view id, std::string_view prefix, std::string_view after) {
  return id > after && id.starts_with(prefix);
}

class LayeredSnapshot final : public StoreSnapshot {
 public:
  LayeredSnapshot(const Tables& tables, TablesSnapshot moment, Keys keys,
                  std::shared_ptr<const JournalBuffer> buffer, const engine::Header& header,
                  std::shared_ptr<void> lease)
      : lease_(std::move(lease)),
        keys_(std::move(keys)),
        buffer_(std::move(buffer)),
        header_(header),
        moment_(moment ? std::move(moment) : std::make_shared<rocksdb::ManagedSnapshot>(tables.db)),
        reader_(tables, moment_->snapshot()) {}

  [[nodiscard]] const engine::Header& header() const override { return header_; }

  absl::StatusOr<Records> FindSettled(std::span<const std::string_view> ids) override {
    const std::vector<const Record*> recent = buffer_->Find(ids, header_);
    std::vector<std::string> keys;
    keys.reserve(ids.size());
    for (std::size_t i = 0; i < ids.size(); ++i) {
      if (recent[i] == nullptr) keys.push_back(keys_.Of(ids[i]));
    }
    std::vector<Revision> revisions;
    PROMISED_RETURN_IF_ERROR(
        reader_.Get(reader_.tables().ids, keys, [&](std::size_t, std::string_view value) {
          return Decode(value, revisions.emplace_back());
        }));
    PROMISED_ASSIGN_OR_RETURN(Records records, ReadIndexed(revisions));
    for (const Record* settled : recent) {
      if (settled != nullptr) records.push_back(*settled);
    }
    return records;
  }

  absl::StatusOr<std::vector<std::optional<Record>>> ReadSettled(Revisions revisions) override {
    std::vector<std::optional<Record>> records(revisions.size());
    std::vector<std::string> keys;
    // For each key, the first of a run of revisions that lie in its block.
    std::vector<std::size_t> runs;
    const auto block_at = [&](std::size_t i) {
      const bool checkpoint =
          i < revisions.size() && revisions[i] <= buffer_->checkpoint().revision;
      return checkpoint ? std::optional(revisions[i] / kBlockRevisions) : std::nullopt;
    };
    for (std::size_t i = 0; i < revisions.size(); ++i) {
      if (!block_at(i)) {
        for (const Record* settled : buffer_->History(revisions[i] - 1, 1, header_)) {
          records[i] = *settled;
        }
      } else if (i == 0 || block_at(i - 1) != block_at(i)) {
        keys.push_back(keys_.Of(kHistory, *block_at(i)));
        runs.push_back(i);
      }
    }
    PROMISED_RETURN_IF_ERROR(
        reader_.Get(reader_.tables().main, keys, [&](std::size_t run, std::string_view value) {
          Block block;
          bool good = SplitBlock(value, block);
          for (std::size_t i = runs[run]; good && block_at(i) == block_at(runs[run]); ++i) {
            const std::string_view bytes = block[revisions[i] % kBlockRevisions];
            good = bytes.empty() || Decode(bytes, records[i]);
          }
          return good;
        }));
    return records;
  }
  absl::StatusOr<std::vector<engine::BodyPtr>> ReadLongBodies(Revisions holders) override {
    return ReadNumbered<engine::BodyPtr>(kBodies, holders);
  }
  absl::StatusOr<std::vector<engine::Inputs>> ReadInputs(
      std::span<const engine::Sequence> joins) override {
    return ReadNumbered<engine::Inputs>(kInputs, joins);
  }
  absl::StatusOr<std::vector<std::uint64_t>> ReadReferenceCounts(Revisions revisions) override {
    // Retention asks about long runs of revisions, few of which are referenced.
    constexpr std::size_t kWorthAScan = 64;
    if (revisions.size() < kWorthAScan || !std::ranges::is_sorted(revisions) ||
        revisions.back() - revisions.front() > 2 * revisions.size()) {
      return ReadNumbered<std::uint64_t>(kReferenceCounts, revisions);
    }
    std::vector<std::uint64_t> counts(revisions.size());
    const auto visit = [&](std::string_view key, std::string_view value) {
      Revision revision = 0;
      if (!Decode(key, revision)) return Next::kDamaged;
      for (const Revision& wanted : std::ranges::equal_range(revisions, revision)) {
        if (!Decode(value, counts[&wanted - revisions.data()])) return Next::kDamaged;
      }
      return revision < revisions.back() ? Next::kGoOn : Next::kStop;
    };
    PROMISED_RETURN_IF_ERROR(reader_.Scan(reader_.tables().main, keys_.Of(kReferenceCounts),
                                          keys_.Of(kReferenceCounts, revisions.front()), visit));
    return counts;
  }

  absl::StatusOr<std::vector<Revision>> FindChildren(
      std::span<const std::string_view> ids) override {
    if (!recent_children_) {
      recent_children_.emplace();
      for (const Record* settled : buffer_->History(0, SIZE_MAX, header_)) {
        if (!settled->has_parent()) continue;
        (*recent_children_)[settled->family()->parent].push_back(settled->settlement->revision);
      }
    }
    std::vector<Revision> children;
    for (const std::string_view id : ids) {
      PROMISED_RETURN_IF_ERROR(
          AppendIndexed(engine::ParentTerm(id), {.last = header_.revision}, SIZE_MAX, children));
      const auto recent = recent_children_->find(id);
      if (recent == recent_children_->end()) continue;
      children.insert(children.end(), recent->second.begin(), recent->second.end());
    }
    return children;
  }

  absl::StatusOr<engine::SettingsByQueue> ReadQueues() override {
    return ReadAll<engine::SettingsByQueue::value_type>(kQueues);
  }

  absl::StatusOr<std::vector<engine::GroupUsage>> ReadGroupsSince(
      std::uint64_t /*commits*/) override {
    return ReadAll<engine::GroupUsage>(kGroups);
  }

  absl::StatusOr<std::vector<Revision>> ScanTerm(const engine::Term& term, RevisionRange range,
                                                 std::size_t limit) override {
    std::vector<Revision> revisions;
    if (range.first > range.last) return revisions;
    if (!range.descending) PROMISED_RETURN_IF_ERROR(AppendIndexed(term, range, limit, revisions));
    buffer_->AppendWithTerm(term,
                            {range.first, std::min(range.last, header_.revision), range.descending},
                            limit, revisions);
    if (range.descending) PROMISED_RETURN_IF_ERROR(AppendIndexed(term, range, limit, revisions));
    return revisions;
  }

  absl::StatusOr<Records> ScanTermById(const engine::Term& term, std::string_view prefix,
                                       std::string_view after, std::size_t limit) override {
    return ScanSettledIds(term, prefix, after, limit);
  }

  absl::StatusOr<Records> ScanHistory(Revision after, std::size_t limit) override {
    Records records;
    const auto visit = [&](std::string_view key, std::string_view value) {
      std::uint64_t number = 0;
      Block block;
      if (!Decode(key, number) || !SplitBlock(value, block)) return Next::kDamaged;
      for (std::size_t i = 0; i < block.size() && records.size() < limit; ++i) {
        const Revision revision = number * kBlockRevisions + i;
        if (revision > buffer_->checkpoint().revision) return Next::kStop;
        if (block[i].empty() || revision <= after) continue;
        Record& record = records.emplace_back();
        if (!Decode(block[i], record) || !record.settlement) return Next::kDamaged;
      }
      return records.size() < limit ? Next::kGoOn : Next::kStop;
    };
    if (after < buffer_->checkpoint().revision) {
      PROMISED_RETURN_IF_ERROR(reader_.Scan(reader_.tables().main, keys_.Of(kHistory),
                                            keys_.Of(kHistory, (after + 1) / kBlockRevisions),
                                            visit));
    }
    for (const Record* settled : buffer_->History(after, limit - records.size(), header_)) {
      records.push_back(*settled);
    }
    return records;
  }

  absl::StatusOr<Records> ScanPending(std::string_view prefix, std::string_view after,
                                      std::size_t limit) override {
    if (!changed_) changed_ = buffer_->Pending(header_);
    Records records;
    std::string id(prefix);
    PROMISED_RETURN_IF_ERROR(
        ScanIds(reader_.tables().pending, prefix, after,
                [&](std::string_view rest, std::string_view value) {
                  if (changed_->contains(id.replace(prefix.size(), id.size(), rest)))
                    return Next::kGoOn;
                  if (!Decode(value, records.emplace_back())) return Next::kDamaged;
                  return records.size() < limit ? Next::kGoOn : Next::kStop;
                }));
    const bool full = records.size() == limit;
    for (const auto& [recent, bytes] : *changed_) {
      if (bytes.empty() || !InRange(recent, prefix, after) || (full && recent > id)) continue;
      if (!Decode(bytes, records.emplace_back())) return Undecodable();
    }
    KeepFirstById(records, limit);
    return records;
  }

  absl::StatusOr<Records> ScanSettled(std::string_view prefix, std::string_view after,
                                      std::size_t limit) override {
    return ScanSettledIds("", prefix, after, limit);
  }

  absl::StatusOr<std::vector<Revision>> ScanReleased(std::size_t limit) override {
    std::vector<Revision> revisions;
    PROMISED_RETURN_IF_ERROR(reader_.Scan(reader_.tables().main, keys_.Of(kReleased), "",
                                          [&](std::string_view key, std::string_view) {
                                            if (!Decode(key, revisions.emplace_back()))
                                              return Next::kDamaged;
                                            return revisions.size() < limit ? Next::kGoOn
                                                                            : Next::kStop;
                                          }));
    return revisions;
  }

 private:
  template <typename Row>
  absl::StatusOr<std::vector<Row>> ReadAll(Table table) {
    std::vector<Row> rows;
    PROMISED_RETURN_IF_ERROR(reader_.Scan(
        reader_.tables().main, keys_.Of(table), "", [&](std::string_view, std::string_view value) {
          return Decode(value, rows.emplace_back()) ? Next::kGoOn : Next::kDamaged;
        }));
    return rows;
  }

  absl::Status ScanIds(rocksdb::ColumnFamilyHandle* family, std::string_view prefix,
                       std::string_view after,
                       absl::FunctionRef<Next(std::string_view, std::string_view)> visit) const {
    return reader_.Scan(family, keys_.Of(prefix), keys_.Of(after) + '\0', visit);
  }

  // With no term, it scans every settled promise.
  absl::StatusOr<Records> ScanSettledIds(const engine::Term& term, std::string_view prefix,
                                         std::string_view after, std::size_t limit) {
    const std::string scope = term.empty() ? "" : IdKeyPrefix(term);
    std::vector<Revision> revisions;
    PROMISED_RETURN_IF_ERROR(ScanIds(term.empty() ? reader_.tables().ids : reader_.tables().index,
                                     scope + std::string(prefix), scope + std::string(after),
                                     [&](std::string_view, std::string_view value) {
                                       if (!Decode(value, revisions.emplace_back()))
                                         return Next::kDamaged;
                                       return revisions.size() < limit ? Next::kGoOn : Next::kStop;
                                     }));
    PROMISED_ASSIGN_OR_RETURN(Records records, ReadIndexed(revisions));
    const bool full = records.size() == limit;
    std::vector<const Record*> recent = buffer_->History(0, SIZE_MAX, header_);
    std::erase_if(recent, [&](const Record* settled) {
      return (full && settled->id > records.back().id) || !InRange(settled->id, prefix, after) ||
             (!term.empty() && !engine::HasTerm(*settled, term));
    });
    if (recent.size() > limit) {
      std::ranges::nth_element(recent, recent.begin() + static_cast<std::ptrdiff_t>(limit), {},
                               &Record::id);
      recent.resize(limit);
    }
    for (const Record* settled : recent) records.push_back(*settled);
    KeepFirstById(records, limit);
    return records;
  }

  // The index has only what had settled by the last checkpoint.
  absl::Status AppendIndexed(const engine::Term& term, RevisionRange range, std::size_t limit,
                             std::vector<Revision>& out) const {
    if (out.size() >= limit || range.first > buffer_->checkpoint().revision)
      return absl::OkStatus();
    const auto visit = [&](std::string_view key, std::string_view value) {
      std::uint64_t block = 0;
      std::uint64_t bits = 0;
      if (!Decode(key, block) || !Decode(value, bits) ||
          !AppendRevisions(key, bits, range, limit, out)) {
        return Next::kDamaged;
      }
      const bool more = range.descending ? block > range.first / kIndexBlockRevisions
                                         : block < range.last / kIndexBlockRevisions;
      return more && out.size() < limit ? Next::kGoOn : Next::kStop;
    };
    return reader_.Scan(reader_.tables().index, keys_.Of(RevisionKeyPrefix(term)),
                        keys_.Of(RevisionKey(term, range.descending ? range.last : range.first)),
                        visit, range.descending);
  }

  // A key that is not there leaves its result as default-constructed.
  template <typename Result>
  absl::StatusOr<std::vector<Result>> ReadNumbered(Table table,
                                                   std::span<const std::uint64_t> numbers) {
    std::vector<std::string> keys;
    keys.reserve(numbers.size());
    for (const std::uint64_t number : numbers) keys.push_back(keys_.Of(table, number));
    std::vector<Result> results(keys.size());
    PROMISED_RETURN_IF_ERROR(reader_.Get(
        reader_.tables().main, keys,
        [&](std::size_t i, std::string_view value) { return Decode(value, results[i]); }));
    return results;
  }

  const std::shared_ptr<void> lease_;
  const Keys keys_;
  const std::shared_ptr<const JournalBuffer> buffer_;
  const engine::Header header_;
  const TablesSnapshot moment_;
  const TableReader reader_;
  std::optional<JournalBuffer::PendingById> changed_;
  std::optional<absl::flat_hash_map<std::string_view, std::vector<Revision>>> recent_children_;
};

}  // namespace

std::unique_ptr<StoreSnapshot> MakeSnapshot(const Tables& tables, TablesSnapshot moment,
                                            const Keys& keys,
                                            std::shared_ptr<const JournalBuffer> buffer,
                                            const engine::Header& header,
                                            std::shared_ptr<void> lease) {
  return std::make_unique<LayeredSnapshot>(tables, std::move(moment), keys, std::move(buffer),
                                           header, std::move(lease));
}

}  // namespace promised::server::rocks
