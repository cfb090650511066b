#include "server/store/rocksdb/rocksdb_tables.h"

#include <algorithm>
#include <limits>
#include <utility>

#include "proto/status_macros.h"
#include "rocksdb/snapshot.h"
#include "server/store/codec.h"

namespace promised::server {
namespace {

enum Table : char {
  kHeaders = 'n',
  kHistory = 's',
  kBodies = 'b',
  kInputs = 'i',
  kHolds = 'h',
  kReleased = 'r'
};

class Keys {
 public:
  explicit Keys(const std::string& name) : header_(char{kHeaders} + name), scope_(name + '\0') {}
  [[nodiscard]] const std::string& header() const { return header_; }
  [[nodiscard]] std::string Of(std::string_view id) const { return std::string(scope_).append(id); }
  [[nodiscard]] std::string Of(Table table) const { return char{table} + scope_; }
  [[nodiscard]] std::string Of(Table table, std::uint64_t number) const {
    return Of(table) + Encode(number);
  }

 private:
  std::string header_;
  std::string scope_;
};

// Calls `visit(key without the prefix, value)`, which returns false on damage,
// for up to `limit` keys that start with `prefix` and sort after `after`.
template <typename Visit>
absl::Status Scan(rocksdb::DB& db, rocksdb::ReadOptions options,
                  rocksdb::ColumnFamilyHandle* family, const std::string& prefix,
                  const std::string& after, std::size_t limit, Visit visit) {
  // The bound keeps RocksDB from walking over deleted keys past the range. No
  // prefix ends in 0xff, which is not in UTF-8.
  std::string end = prefix;
  ++end.back();
  const rocksdb::Slice bound(end);
  options.iterate_upper_bound = &bound;
  const std::unique_ptr<rocksdb::Iterator> at(db.NewIterator(options, family));
  for (at->Seek(std::max(prefix, after + '\0')); limit > 0 && at->Valid();) {
    if (!visit(at->key().ToStringView().substr(prefix.size()), at->value().ToStringView())) {
      return Undecodable();
    }
    if (--limit > 0) at->Next();
  }
  return FromRocksDb(at->status());
}

class RocksDbSnapshot final : public Snapshot {
 public:
  RocksDbSnapshot(const RocksDbTables& tables, const std::string& name, std::shared_ptr<void> lease)
      : lease_(std::move(lease)), tables_(tables), keys_(name), snapshot_(tables.db) {
    options_.snapshot = snapshot_.snapshot();
  }

  absl::Status LoadHeader() {
    PROMISED_ASSIGN_OR_RETURN(auto headers,
                              ReadKeys<engine::Header>(tables_.main, {keys_.header()}));
    header_ = headers.front();
    return absl::OkStatus();
  }

  [[nodiscard]] const engine::Header& header() const override { return header_; }

  absl::StatusOr<Records> FindSettled(std::span<const std::string_view> ids) override {
    std::vector<std::string> keys;
    keys.reserve(ids.size());
    for (const std::string_view id : ids) keys.push_back(keys_.Of(id));
    PROMISED_ASSIGN_OR_RETURN(auto revisions, ReadKeys<Revision>(tables_.ids, keys));
    std::erase(revisions, 0);
    return ReadIndexed(revisions);
  }

  absl::StatusOr<std::vector<std::optional<Record>>> ReadSettled(Revisions revisions) override {
    return ReadNumbered<std::optional<Record>>(kHistory, revisions);
  }
  absl::StatusOr<std::vector<engine::BodyPtr>> ReadLongBodies(Revisions holders) override {
    return ReadNumbered<engine::BodyPtr>(kBodies, holders);
  }
  absl::StatusOr<std::vector<engine::Inputs>> ReadInputs(
      std::span<const engine::Sequence> joins) override {
    return ReadNumbered<engine::Inputs>(kInputs, joins);
  }
  absl::StatusOr<std::vector<std::uint64_t>> ReadHolds(Revisions revisions) override {
    return ReadNumbered<std::uint64_t>(kHolds, revisions);
  }

  absl::StatusOr<Records> ScanHistory(Revision after, std::size_t limit) override {
    return ScanValues<Record>(tables_.main, keys_.Of(kHistory), keys_.Of(kHistory, after), limit);
  }
  absl::StatusOr<Records> ScanPending(std::string_view prefix, std::string_view after,
                                      std::size_t limit) override {
    return ScanValues<Record>(tables_.pending, keys_.Of(prefix), keys_.Of(after), limit);
  }
  absl::StatusOr<Records> ScanSettled(std::string_view prefix, std::string_view after,
                                      std::size_t limit) override {
    PROMISED_ASSIGN_OR_RETURN(auto revisions, ScanValues<Revision>(tables_.ids, keys_.Of(prefix),
                                                                   keys_.Of(after), limit));
    return ReadIndexed(revisions);
  }
  absl::StatusOr<std::vector<Revision>> ScanReleased(std::size_t limit) override {
    std::vector<Revision> revisions;
    PROMISED_RETURN_IF_ERROR(Scan(*tables_.db, options_, tables_.main, keys_.Of(kReleased), "",
                                  limit, [&](std::string_view key, std::string_view) {
                                    return Decode(key, revisions.emplace_back());
                                  }));
    return revisions;
  }

 private:
  // A key that is not there leaves its result as default-constructed.
  template <typename Result>
  absl::StatusOr<std::vector<Result>> ReadKeys(rocksdb::ColumnFamilyHandle* family,
                                               const std::vector<std::string>& keys) {
    std::vector<Result> results(keys.size());
    if (keys.empty()) return results;
    const std::vector<rocksdb::Slice> slices(keys.begin(), keys.end());
    std::vector<rocksdb::PinnableSlice> values(keys.size());
    std::vector<rocksdb::Status> statuses(keys.size());
    tables_.db->MultiGet(options_, family, keys.size(), slices.data(), values.data(),
                         statuses.data());
    for (std::size_t i = 0; i < keys.size(); ++i) {
      if (statuses[i].IsNotFound()) continue;
      PROMISED_RETURN_IF_ERROR(FromRocksDb(statuses[i]));
      if (!Decode(values[i].ToStringView(), results[i])) return Undecodable();
    }
    return results;
  }

  template <typename Result>
  absl::StatusOr<std::vector<Result>> ReadNumbered(Table table,
                                                   std::span<const std::uint64_t> numbers) {
    std::vector<std::string> keys;
    keys.reserve(numbers.size());
    for (const std::uint64_t number : numbers) keys.push_back(keys_.Of(table, number));
    return ReadKeys<Result>(tables_.main, keys);
  }

  // Reads records that the index of ids names, and which must therefore exist.
  absl::StatusOr<Records> ReadIndexed(Revisions revisions) {
    PROMISED_ASSIGN_OR_RETURN(auto found, ReadSettled(revisions));
    Records records;
    records.reserve(found.size());
    for (std::optional<Record>& record : found) {
      if (!record) return absl::DataLossError("a settled promise has lost its record");
      records.push_back(*std::move(record));
    }
    return records;
  }

  template <typename Result>
  absl::StatusOr<std::vector<Result>> ScanValues(rocksdb::ColumnFamilyHandle* family,
                                                 const std::string& prefix,
                                                 const std::string& after, std::size_t limit) {
    std::vector<Result> results;
    PROMISED_RETURN_IF_ERROR(Scan(*tables_.db, options_, family, prefix, after, limit,
                                  [&](std::string_view, std::string_view value) {
                                    return Decode(value, results.emplace_back());
                                  }));
    return results;
  }

  const std::shared_ptr<void> lease_;
  const RocksDbTables tables_;
  const Keys keys_;
  rocksdb::ManagedSnapshot snapshot_;
  rocksdb::ReadOptions options_;
  engine::Header header_;
};

}  // namespace

absl::Status FromRocksDb(const rocksdb::Status& status) {
  if (status.ok()) return absl::OkStatus();
  return {status.IsCorruption() ? absl::StatusCode::kDataLoss : absl::StatusCode::kUnavailable,
          status.ToString()};
}

absl::StatusOr<std::vector<std::string>> ListNamespaces(const RocksDbTables& tables) {
  std::vector<std::string> names;
  PROMISED_RETURN_IF_ERROR(Scan(*tables.db, {}, tables.main, {kHeaders}, "",
                                std::numeric_limits<std::size_t>::max(),
                                [&](std::string_view name, std::string_view) {
                                  names.emplace_back(name);
                                  return true;
                                }));
  return names;
}

absl::StatusOr<std::unique_ptr<Snapshot>> ReadNamespace(const RocksDbTables& tables,
                                                        const std::string& name,
                                                        std::shared_ptr<void> lease) {
  auto snapshot = std::make_unique<RocksDbSnapshot>(tables, name, std::move(lease));
  PROMISED_RETURN_IF_ERROR(snapshot->LoadHeader());
  return snapshot;
}

absl::StatusOr<rocksdb::WriteBatch> WritesFor(const RocksDbTables& tables, const std::string& name,
                                              Snapshot& before, const engine::Changes& changes) {
  const Keys keys(name);
  // Put and Delete fail only past 4 GiB a value, or a size limit that is not set.
  rocksdb::WriteBatch batch;
  batch.Put(keys.header(), Encode(changes.header));
  for (const Record& record : changes.pending) {
    batch.Put(tables.pending, keys.Of(record.id), Encode(record));
  }
  for (const Record& record : changes.settled) {
    const bool was_stored = record.sequence <= before.header().sequence;
    if (was_stored) batch.Delete(tables.pending, keys.Of(record.id));
    batch.Put(tables.ids, keys.Of(record.id), Encode(record.settlement->revision));
  }
  for (const auto* records : {&changes.settled, &changes.amended}) {
    for (const Record& record : *records) {
      batch.Put(keys.Of(kHistory, record.settlement->revision), Encode(record));
    }
  }
  for (const auto& [join, ids] : changes.inputs) batch.Put(keys.Of(kInputs, join), Encode(*ids));
  for (const auto& [holder, body] : changes.bodies) {
    batch.Put(keys.Of(kBodies, holder), Encode(*body));
  }

  std::vector<Revision> held;
  held.reserve(changes.holds.size());
  for (const auto& [revision, delta] : changes.holds) held.push_back(revision);
  std::ranges::sort(held);
  PROMISED_ASSIGN_OR_RETURN(auto counts, before.ReadHolds(held));
  for (std::size_t i = 0; i < held.size(); ++i) {
    const std::uint64_t count = counts[i] + changes.holds.at(held[i]);
    const std::string key = keys.Of(kHolds, held[i]);
    count == 0 ? batch.Delete(key) : batch.Put(key, Encode(count));
  }

  for (const Revision revision : changes.rechecked) batch.Delete(keys.Of(kReleased, revision));
  for (const Revision revision : changes.released) batch.Put(keys.Of(kReleased, revision), "");
  for (const Record& record : changes.dropped) {
    const engine::Settlement& settlement = *record.settlement;
    batch.Delete(tables.ids, keys.Of(record.id));
    batch.Delete(keys.Of(kHistory, settlement.revision));
    if (record.has_inputs()) batch.Delete(keys.Of(kInputs, record.sequence));
    if (settlement.has_long_body()) {
      batch.Delete(keys.Of(kBodies, settlement.revision));
    }
  }
  return batch;
}

}  // namespace promised::server
