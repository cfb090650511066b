#include "server/store/postgres/tables.h"

#include <algorithm>
#include <limits>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "core/checks/status_macros.h"
#include "server/store/codec.h"
#include "server/store/postgres/schema.h"

namespace promised::server::postgres {
namespace {

std::string NumbersOf(std::span<const std::uint64_t> numbers) {
  Array array = Array::OfNumbers();
  for (const std::uint64_t number : numbers) array.Add(number);
  return array.Finish();
}

class TableSnapshot final : public StoreSnapshot {
 public:
  TableSnapshot(std::string name, const Pool::Started& started, const engine::Header& header,
                PrefetchedReads prefetched)
      : name_(std::move(name)),
        connection_(started.connection),
        header_(header),
        incarnation_(started.rows.Number(0, 1)),
        prefetched_(std::move(prefetched)) {}

  [[nodiscard]] std::uint64_t incarnation() const override { return incarnation_; }
  [[nodiscard]] const engine::Header& header() const override { return header_; }

  absl::StatusOr<Records> FindSettled(std::span<const std::string_view> ids) override {
    if (auto known = prefetched_.FindSettled(ids)) return *std::move(known);
    Array keys = Array::OfBytes();
    for (const std::string_view id : ids) keys.Add(KeyOf(name_, id));
    return Select<Record>(
        {"select record from promised.settled where key = any ($1::bytea[])", {keys.Finish()}});
  }

  absl::StatusOr<std::vector<std::optional<Record>>> ReadSettled(Revisions revisions) override {
    return ReadNumbered<std::optional<Record>>(
        "select revision, record from promised.settled "
        "where namespace = $1 and revision = any ($2::bigint[])",
        revisions);
  }
  absl::StatusOr<std::vector<engine::BodyPtr>> ReadLongBodies(Revisions holders) override {
    return ReadNumbered<engine::BodyPtr>(
        "select revision, body from promised.bodies "
        "where namespace = $1 and revision = any ($2::bigint[])",
        holders);
  }
  absl::StatusOr<std::vector<engine::Inputs>> ReadInputs(
      std::span<const engine::Sequence> joins) override {
    return ReadNumbered<engine::Inputs>(
        "select sequence, inputs from promised.inputs "
        "where namespace = $1 and sequence = any ($2::bigint[])",
        joins);
  }
  absl::StatusOr<std::vector<std::uint64_t>> ReadReferenceCounts(Revisions revisions) override {
    return ReadNumbered<std::uint64_t>(
        "select revision, count from promised.holds "
        "where namespace = $1 and revision = any ($2::bigint[])",
        revisions);
  }

  absl::StatusOr<Records> ScanHistory(Revision after, std::size_t limit) override {
    if (auto known = prefetched_.ScanHistory(after, limit)) return *std::move(known);
    return Select<Record>(
        {"select record from promised.settled "
         "where namespace = $1 and revision > $2 order by revision limit $3",
         {name_, Encode(after), Encode(limit)}});
  }
  absl::StatusOr<Records> ScanPending(std::string_view prefix, std::string_view after,
                                      std::size_t limit) override {
    return ScanKeys(
        "select record from promised.pending where key >= $1 and key < $2 order by key limit $3",
        prefix, after, limit);
  }
  absl::StatusOr<Records> ScanSettled(std::string_view prefix, std::string_view after,
                                      std::size_t limit) override {
    return ScanKeys(
        "select record from promised.settled where key >= $1 and key < $2 order by key limit $3",
        prefix, after, limit);
  }
  absl::StatusOr<std::vector<Revision>> ScanReleased(std::size_t limit) override {
    return Select<Revision>(
        {"select revision from promised.released where namespace = $1 order by revision limit $2",
         {name_, Encode(limit)}});
  }
  absl::StatusOr<Records> ReadPendingSince(std::uint64_t commits) override {
    if (auto known = prefetched_.ReadPendingSince(commits)) return *std::move(known);
    return Select<Record>(
        {"select record from promised.pending where namespace = $1 and commit_number > $2",
         {name_, Encode(commits)}});
  }

 private:
  template <typename Result>
  absl::StatusOr<std::vector<Result>> Select(Statement statement) {
    PROMISED_ASSIGN_OR_RETURN(const Rows rows, connection_->Run({std::move(statement)}));
    std::vector<Result> results(rows.size());
    for (int i = 0; i < rows.size(); ++i) {
      if (!Decode(rows.Bytes(i, 0), results[i])) return Undecodable();
    }
    return results;
  }

  template <typename Result>
  absl::StatusOr<std::vector<Result>> ReadNumbered(const char* sql,
                                                   std::span<const std::uint64_t> numbers) {
    std::vector<Result> results;
    if (numbers.empty()) return results;
    PROMISED_ASSIGN_OR_RETURN(const Rows rows,
                              connection_->Run({{sql, {name_, NumbersOf(numbers)}}}));
    absl::flat_hash_map<std::uint64_t, Result> found;
    for (int i = 0; i < rows.size(); ++i) {
      if (!Decode(rows.Bytes(i, 1), found[rows.Number(i, 0)])) return Undecodable();
    }
    results.reserve(numbers.size());
    for (const std::uint64_t number : numbers) results.push_back(found[number]);
    return results;
  }

  absl::StatusOr<Records> ScanKeys(const char* sql, std::string_view prefix, std::string_view after,
                                   std::size_t limit) {
    // No UTF-8 has the byte 0xff.
    const std::string first = std::max(KeyOf(name_, prefix), KeyOf(name_, after) + '\0');
    return Select<Record>({sql, {first, KeyOf(name_, prefix) + '\xff', Encode(limit)}});
  }

  const std::string name_;
  const std::shared_ptr<Connection> connection_;
  const engine::Header header_;
  const std::uint64_t incarnation_;
  const PrefetchedReads prefetched_;
};

Statement WriteRecords(const std::string& name, const engine::Header& before,
                       const engine::Changes& changes) {
  Array pending_keys = Array::OfBytes();
  Array pending_records = Array::OfBytes();
  for (const Record& record : changes.pending) {
    pending_keys.Add(KeyOf(name, record.id));
    pending_records.Add(Encode(record));
  }
  Array gone_keys = Array::OfBytes();
  Array revisions = Array::OfNumbers();
  Array settled_keys = Array::OfBytes();
  Array settled_records = Array::OfBytes();
  for (const Record& record : changes.settled) {
    const std::string key = KeyOf(name, record.id);
    if (record.sequence <= before.sequence) gone_keys.Add(key);
    revisions.Add(record.settlement->revision);
    settled_keys.Add(key);
    settled_records.Add(Encode(record));
  }
  return {"select promised.write($1, $2, $3, $4, $5, $6, $7, $8, $9)",
          {name, Encode(changes.header.commits), Encode(changes.header), pending_keys.Finish(),
           pending_records.Finish(), gone_keys.Finish(), revisions.Finish(), settled_keys.Finish(),
           settled_records.Finish()}};
}

}  // namespace

absl::StatusOr<std::unique_ptr<StoreSnapshot>> ReadNamespace(const std::string& name,
                                                             const Pool::Started& started,
                                                             PrefetchedReads prefetched) {
  engine::Header header;
  if (!Decode(started.rows.Bytes(0, 0), header)) return Undecodable();
  return std::make_unique<TableSnapshot>(name, started, header, std::move(prefetched));
}

Statements WritesFor(const std::string& name, const engine::Header& before,
                     const engine::Changes& changes) {
  Statements writes;
  writes.push_back(WriteRecords(name, before, changes));
  // Each of these takes the name, some numbers, and perhaps a value for each.
  const auto with_numbers = [&](const char* sql, const std::vector<std::uint64_t>& numbers) {
    if (!numbers.empty()) writes.push_back({sql, {name, NumbersOf(numbers)}});
  };
  const auto with_values = [&](const char* sql, const auto& items, Array values, auto split) {
    if (items.empty()) return;
    Array numbers = Array::OfNumbers();
    for (const auto& item : items) {
      const auto [number, value] = split(item);
      numbers.Add(number);
      values.Add(value);
    }
    writes.push_back({sql, {name, numbers.Finish(), values.Finish()}});
  };
  const auto encoded = [](const auto& item) { return std::pair(item.first, Encode(*item.second)); };

  with_values(
      "insert into promised.inputs select $1::text, unnest($2::bigint[]), unnest($3::bytea[])",
      changes.inputs, Array::OfBytes(), encoded);
  with_values(
      "insert into promised.bodies select $1::text, unnest($2::bigint[]), unnest($3::bytea[])",
      changes.bodies, Array::OfBytes(), encoded);
  with_values(
      "insert into promised.settled select $1::text, unnest($2::bigint[]), '', unnest($3::bytea[]) "
      "on conflict (namespace, revision) do update set record = excluded.record",
      changes.amended, Array::OfBytes(),
      [](const Record& record) { return std::pair(record.settlement->revision, Encode(record)); });
  with_values(
      "insert into promised.holds select $1::text, unnest($2::bigint[]), unnest($3::bigint[]) "
      "on conflict (namespace, revision) do update set count = holds.count + excluded.count",
      changes.references, Array::OfNumbers(),
      [](const auto& hold) { return std::pair(hold.first, Encode(hold.second)); });
  std::vector<Revision> lessened;
  for (const auto& [revision, delta] : changes.references) {
    if (delta < 0) lessened.push_back(revision);
  }
  with_numbers(
      "delete from promised.holds "
      "where namespace = $1 and revision = any ($2::bigint[]) and count = 0",
      lessened);
  with_numbers(
      "delete from promised.released where namespace = $1 and revision = any ($2::bigint[])",
      changes.rechecked);
  with_numbers(
      "insert into promised.released select $1::text, unnest($2::bigint[]) "
      "on conflict do nothing",
      changes.released);

  std::vector<Revision> dropped;
  std::vector<Revision> bodies;
  std::vector<engine::Sequence> inputs;
  for (const Record& record : changes.dropped) {
    dropped.push_back(record.settlement->revision);
    if (record.settlement->has_long_body()) bodies.push_back(dropped.back());
    if (record.has_inputs()) inputs.push_back(record.sequence);
  }
  with_numbers(
      "delete from promised.settled where namespace = $1 and revision = any ($2::bigint[])",
      dropped);
  with_numbers("delete from promised.bodies where namespace = $1 and revision = any ($2::bigint[])",
               bodies);
  with_numbers("delete from promised.inputs where namespace = $1 and sequence = any ($2::bigint[])",
               inputs);
  return writes;
}

}  // namespace promised::server::postgres
