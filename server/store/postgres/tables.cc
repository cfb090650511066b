#include "server/store/postgres/tables.h"

#include <algorithm>
#include <functional>
#include <limits>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/checks/status_macros.h"
#include "server/store/codec.h"
#include "server/store/postgres/schema.h"
#include "server/store/term_index.h"

namespace promised::server::postgres {
namespace {

// Gives one row for each number, in order, with a null where the namespace has no such row. With
// `= any`, the planner may choose to read every row of the namespace.
#define PROMISED_LOOK_UP(value, table, column)                                        \
  "select (select " value " from promised." table " where namespace = $1 and " column \
  " = wanted) from unnest($2::bigint[]) wanted"

// Gives the rows between two numbers, which costs far less for each than looking them up.
#define PROMISED_READ_RANGE(value, table)           \
  "select " value ", revision from promised." table \
  " where namespace = $1 and revision between "     \
  "$2 and $3 order by revision"

bool IsDense(std::span<const std::uint64_t> numbers) {
  return std::ranges::adjacent_find(numbers, std::greater_equal()) == numbers.end() &&
         numbers.back() - numbers.front() < 2 * numbers.size();
}

// Takes as many keys from the front as one statement may have.
template <typename Key>
std::span<Key> TakePiece(std::span<Key>& keys) {
  const std::span<Key> piece = keys.first(std::min(keys.size(), kStatementRows));
  keys = keys.subspan(piece.size());
  return piece;
}

std::string NumbersOf(std::span<const std::uint64_t> numbers) {
  Array array = Array::OfNumbers();
  for (const std::uint64_t number : numbers) array.Add(number);
  return array.Finish();
}

class TableSnapshot final : public StoreSnapshot {
 public:
  TableSnapshot(std::string name, std::shared_ptr<Connection> connection, Loaded& loaded)
      : name_(std::move(name)),
        connection_(std::move(connection)),
        header_(loaded.header),
        incarnation_(loaded.commit.incarnation),
        prefetched_(std::move(loaded.prefetched)) {}

  [[nodiscard]] std::uint64_t incarnation() const override { return incarnation_; }
  [[nodiscard]] const engine::Header& header() const override { return header_; }

  absl::StatusOr<Records> FindSettled(std::span<const std::string_view> ids) override {
    std::vector<std::string_view> unknown;
    Records found = prefetched_.FindSettled(ids, unknown);
    for (ids = unknown; !ids.empty();) {
      Array keys = Array::OfBytes();
      for (const std::string_view id : TakePiece(ids)) keys.Add(KeyOf(name_, id));
      PROMISED_RETURN_IF_ERROR(Append(
          {"select record from promised.settled where key = any ($1::bytea[])", {keys.Finish()}},
          found));
    }
    return found;
  }

  absl::StatusOr<std::vector<std::optional<Record>>> ReadSettled(Revisions revisions) override {
    return ReadNumbered<std::optional<Record>>(PROMISED_LOOK_UP("record", "settled", "revision"),
                                               revisions, PROMISED_READ_RANGE("record", "settled"));
  }
  absl::StatusOr<std::vector<engine::BodyPtr>> ReadLongBodies(Revisions holders) override {
    return ReadNumbered<engine::BodyPtr>(PROMISED_LOOK_UP("body", "bodies", "revision"), holders);
  }
  absl::StatusOr<std::vector<engine::Inputs>> ReadInputs(
      std::span<const engine::Sequence> joins) override {
    return ReadNumbered<engine::Inputs>(PROMISED_LOOK_UP("inputs", "inputs", "sequence"), joins);
  }
  absl::StatusOr<std::vector<std::uint64_t>> ReadReferenceCounts(Revisions revisions) override {
    return ReadNumbered<std::uint64_t>(PROMISED_LOOK_UP("count", "holds", "revision"), revisions,
                                       PROMISED_READ_RANGE("count", "holds"));
  }

  absl::StatusOr<std::vector<Revision>> FindChildren(
      std::span<const std::string_view> ids) override {
    std::vector<Revision> children;
    while (!ids.empty()) {
      Array prefixes = Array::OfBytes();
      for (const std::string_view id : TakePiece(ids)) {
        prefixes.Add(KeyOf(name_, RevisionKeyPrefix(engine::ParentTerm(id))));
      }
      // The order keeps the planner from making a join of it.
      PROMISED_RETURN_IF_ERROR(AppendIndexed(
          {"select key, bits from unnest($1::bytea[]) prefix, lateral (select * from "
           "promised.terms "
           "where key > prefix and key < prefix || '\\xff'::bytea order by key offset 0) entries",
           {prefixes.Finish()}},
          {.last = header_.revision}, SIZE_MAX, children));
    }
    return children;
  }

  absl::StatusOr<std::vector<engine::GroupUsage>> ReadGroupsSince(std::uint64_t commits) override {
    return Select<engine::GroupUsage>(
        {"select usage from promised.groups where namespace = $1 and commit_number > $2",
         {name_, Encode(commits)}});
  }

  absl::StatusOr<engine::SettingsByQueue> ReadQueues() override {
    return Select<engine::SettingsByQueue::value_type>(
        {"select settings from promised.queues where key > $1 and key < $2 order by key",
         {KeyOf(name_, ""), KeyOf(name_, "\xff")}});
  }

  absl::StatusOr<std::vector<Revision>> ScanTerm(const engine::Term& term, RevisionRange range,
                                                 std::size_t limit) override {
    std::vector<Revision> revisions;
    // An entry has from 1 to 64 revisions, so the fewest entries that could do are read first.
    for (std::size_t entries = limit / kIndexBlockRevisions + 2;
         range.first <= range.last && revisions.size() < limit;
         entries = limit - revisions.size() + 1) {
      entries =
          std::clamp<std::size_t>(entries, std::min<std::size_t>(limit + 1, 64), kStatementRows);
      const std::size_t before = revisions.size();
      int read = 0;
      PROMISED_RETURN_IF_ERROR(AppendIndexed(
          {range.descending ? "select key, bits from promised.terms where key between $1 and $2 "
                              "order by key desc limit $3"
                            : "select key, bits from promised.terms where key between $1 and $2 "
                              "order by key limit $3",
           {KeyOf(name_, RevisionKey(term, range.first)),
            KeyOf(name_, RevisionKey(term, range.last)), Encode(entries)}},
          range, limit, revisions, &read));
      if (std::cmp_less(read, entries) || revisions.size() == before) break;
      (range.descending ? range.last : range.first) =
          revisions.back() + (range.descending ? -1 : 1);
    }
    return revisions;
  }

  absl::StatusOr<Records> ScanTermById(const engine::Term& term, std::string_view prefix,
                                       std::string_view after, std::size_t limit) override {
    const std::string scope = IdKeyPrefix(term);
    return ScanKeys(
        "select (select record from promised.settled where namespace = $4 and revision = bits) "
        "from promised.terms where key >= $1 and key < $2 order by key limit $3",
        scope + std::string(prefix), scope + std::string(after), limit, {name_});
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
    // One commit may have written any number, so they cannot be paged by the index's columns.
    PROMISED_RETURN_IF_ERROR(
        connection_
            ->Run({{"declare written no scroll cursor for select record from promised.pending "
                    "where namespace = $1 and commit_number > $2",
                    {name_, Encode(commits)}}})
            .status());
    const std::string fetch = absl::StrCat("fetch ", kStatementRows, " from written");
    Records records;
    for (std::size_t asked = 0; records.size() == asked; asked += kStatementRows) {
      PROMISED_RETURN_IF_ERROR(Append({fetch.c_str()}, records));
    }
    PROMISED_RETURN_IF_ERROR(connection_->Run({{"close written"}}).status());
    return records;
  }

 private:
  template <typename Result>
  absl::Status Append(Statement statement, std::vector<Result>& results) {
    PROMISED_ASSIGN_OR_RETURN(const Rows rows, connection_->Run({std::move(statement)}));
    for (int i = 0; i < rows.size(); ++i) {
      if (!Decode(rows.Bytes(i, 0), results.emplace_back())) return Undecodable();
    }
    return absl::OkStatus();
  }

  template <typename Result>
  absl::StatusOr<std::vector<Result>> Select(Statement statement) {
    std::vector<Result> results;
    PROMISED_RETURN_IF_ERROR(Append(std::move(statement), results));
    return results;
  }

  template <typename Result>
  absl::StatusOr<std::vector<Result>> ReadNumbered(const char* sql,
                                                   std::span<const std::uint64_t> numbers,
                                                   const char* range_sql = nullptr) {
    std::vector<Result> results;
    results.reserve(numbers.size());
    while (!numbers.empty()) {
      const std::span<const std::uint64_t> piece = TakePiece(numbers);
      const bool by_range = range_sql != nullptr && IsDense(piece);
      PROMISED_ASSIGN_OR_RETURN(
          const Rows rows,
          connection_->Run(
              {by_range ? Statement{range_sql, {name_, Encode(piece.front()), Encode(piece.back())}}
                        : Statement{sql, {name_, NumbersOf(piece)}}}));
      int row = 0;
      for (const std::uint64_t number : piece) {
        while (by_range && row < rows.size() && rows.Number(row, 1) < number) ++row;
        Result& result = results.emplace_back();
        if (by_range && (row == rows.size() || rows.Number(row, 1) != number)) continue;
        if (!rows.IsNull(row, 0) && !Decode(rows.Bytes(row, 0), result)) return Undecodable();
        ++row;
      }
    }
    return results;
  }

  // Runs a statement that gives entries of the index, and tells how many there were.
  absl::Status AppendIndexed(Statement statement, RevisionRange range, std::size_t limit,
                             std::vector<Revision>& out, int* entries = nullptr) {
    PROMISED_ASSIGN_OR_RETURN(const Rows rows, connection_->Run({std::move(statement)}));
    if (entries != nullptr) *entries = rows.size();
    for (int i = 0; i < rows.size(); ++i) {
      if (!AppendRevisions(rows.Bytes(i, 0), rows.Number(i, 1), range, limit, out)) {
        return Undecodable();
      }
    }
    return absl::OkStatus();
  }

  absl::StatusOr<Records> ScanKeys(const char* sql, std::string_view prefix, std::string_view after,
                                   std::size_t limit, std::vector<std::string> more = {}) {
    // No UTF-8 has the byte 0xff.
    const std::string first = std::max(KeyOf(name_, prefix), KeyOf(name_, after) + '\0');
    more.insert(more.begin(), {first, KeyOf(name_, prefix) + '\xff', Encode(limit)});
    return Select<Record>({sql, std::move(more)});
  }

  const std::string name_;
  const std::shared_ptr<Connection> connection_;
  const engine::Header header_;
  const std::uint64_t incarnation_;
  const PrefetchedReads prefetched_;
};

#undef PROMISED_LOOK_UP
#undef PROMISED_READ_RANGE

}  // namespace

std::unique_ptr<StoreSnapshot> ReadTables(const std::string& name,
                                          std::shared_ptr<Connection> connection, Loaded& loaded) {
  return std::make_unique<TableSnapshot>(name, std::move(connection), loaded);
}

}  // namespace promised::server::postgres
