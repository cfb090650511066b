#include "server/store/postgres/writes.h"

#include <utility>
#include <vector>

#include "absl/strings/substitute.h"
#include "core/checks/status_macros.h"
#include "server/store/codec.h"
#include "server/store/postgres/schema.h"
#include "server/store/term_index.h"

namespace promised::server::postgres {
namespace {

// Deletes the rows of a namespace that have one of some numbers. With `= any`, the planner may
// choose to read every row of the namespace, so each is looked up by its whole key.
#define PROMISED_DELETE(table, column, condition)                     \
  "delete from promised." table                                       \
  " where ctid = any (array(select (select ctid from promised." table \
  " where namespace = $1 and " column " = wanted" condition ") from unnest($2::bigint[]) wanted))"

constexpr std::size_t kWorthAStatement = 64;

// Gathers rows into the array parameters of one statement, and repeats it whenever they are full.
class Batcher {
 public:
  // The arrays come after the `fixed` parameters.
  Batcher(Statements& out, const char* sql, std::vector<std::string> fixed,
          std::vector<Array> columns)
      : out_(out), sql_(sql), fixed_(std::move(fixed)), columns_(std::move(columns)) {}

  Array& operator[](std::size_t column) { return columns_[column]; }

  // `touched` counts stored bytes that the row costs PostgreSQL, besides those that are sent.
  void EndRow(std::uint64_t touched = 0) {
    std::uint64_t bytes = touched_ += touched;
    for (const Array& column : columns_) bytes += column.bytes();
    if (++rows_ == kStatementRows || bytes >= kStatementBytes) Emit();
  }

  void Finish() {
    if (rows_ > 0) Emit();
  }

  void Emit() {
    Statement& statement = out_.emplace_back(Statement{sql_, fixed_});
    for (Array& column : columns_) statement.parameters.push_back(column.Finish());
    rows_ = touched_ = 0;
  }

 private:
  Statements& out_;
  const char* const sql_;
  const std::vector<std::string> fixed_;
  std::vector<Array> columns_;
  std::size_t rows_ = 0;
  std::uint64_t touched_ = 0;
};

// The tables have no pending record with a sequence number above `stored`.
void WriteRecords(const std::string& name, engine::Sequence stored, const NetRecords& records,
                  const engine::Changes& changes, const std::vector<IndexEdit>& edits,
                  Statements& out) {
  enum : std::uint8_t {
    kPendingKey,
    kPendingCommit,
    kPendingRecord,
    kGoneKey,
    kRevision,
    kSettledKey,
    kSettledRecord,
    kTermKey,
    kTermBits
  };
  Batcher rows(
      out, "select promised.store($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12)",
      {name, Encode(changes.header.commits), ""},
      {Array::OfBytes(), Array::OfNumbers(), Array::OfBytes(), Array::OfBytes(), Array::OfNumbers(),
       Array::OfBytes(), Array::OfBytes(), Array::OfBytes(), Array::OfNumbers()});
  for (const auto& [record, commit] : records.pending) {
    rows[kPendingKey].Add(KeyOf(name, record->id));
    rows[kPendingCommit].Add(commit);
    rows[kPendingRecord].Add(Encode(*record));
    rows.EndRow();
  }
  for (const Record* record : records.settled) {
    const std::string key = KeyOf(name, record->id);
    if (record->sequence <= stored) rows[kGoneKey].Add(key);
    rows[kRevision].Add(record->settlement->revision);
    rows[kSettledKey].Add(key);
    rows[kSettledRecord].Add(Encode(*record));
    rows.EndRow();
  }
  // An insert that need not look for a conflict costs half as much, which is worth a statement.
  const bool ids_are_new = changes.amended.empty() && changes.indexed.empty() &&
                           records.settled.size() >= kWorthAStatement;
  for (const IndexEdit& edit : edits) {
    if (edit.set == 0 || (ids_are_new && edit.by_id())) continue;
    rows[kTermKey].Add(KeyOf(name, edit.key));
    rows[kTermBits].Add(edit.set);
    rows.EndRow();
  }
  out.empty() ? rows.Emit() : rows.Finish();
  if (!ids_are_new) return;
  Batcher fresh(out, "insert into promised.terms select unnest($1::bytea[]), unnest($2::bigint[])",
                {}, {Array::OfBytes(), Array::OfNumbers()});
  for (const IndexEdit& edit : edits) {
    if (edit.set == 0 || !edit.by_id()) continue;
    fresh[0].Add(KeyOf(name, edit.key));
    fresh[1].Add(edit.set);
    fresh.EndRow();
  }
  fresh.Finish();
}

std::vector<IndexEdit> IndexEditsFor(const NetRecords& records, const engine::Changes& changes) {
  IndexEditor editor;
  for (const Record* record : records.settled) editor.Add(*record);
  editor.AddAllButSettled(changes);
  return std::move(editor).Finish();
}

Statement DeleteEntries(const std::string& name, std::span<const JournalEntry* const> entries) {
  return {
      "delete from promised.journal where namespace = $1 and commit_number > $2 and "
      "commit_number <= $3",
      {name, Encode(entries.front()->header.commits), Encode(entries.back()->header.commits + 1)}};
}

void WriteUnindexing(const std::string& name, const std::vector<IndexEdit>& edits,
                     Statements& out) {
  const auto run = [&](const char* sql, bool by_id_too) {
    Batcher rows(out, sql, {}, {Array::OfBytes(), Array::OfNumbers()});
    for (const IndexEdit& edit : edits) {
      if (edit.cleared == 0 || (edit.by_id() && !by_id_too)) continue;
      rows[0].Add(KeyOf(name, edit.key));
      rows[1].Add(edit.cleared);
      rows.EndRow();
    }
    rows.Finish();
  };
  run("delete from promised.terms where ctid = any (array(select (select ctid from promised.terms "
      "where key = wanted and bits & ~cleared = 0) "
      "from unnest($1::bytea[], $2::bigint[]) edit (wanted, cleared)))",
      true);
  // Unlike a join, this has a plan that does not depend on statistics.
  run("insert into promised.terms select * from unnest($1::bytea[], $2::bigint[]) edit (wanted) "
      "where (select true from promised.terms where key = wanted) "
      "on conflict (key) do update set bits = terms.bits & ~excluded.bits",
      false);
}

void WriteQueues(const std::string& name, const engine::SettingsByQueue& queues, Statements& out) {
  if (queues.empty()) return;
  Batcher kept(out,
               "insert into promised.queues select unnest($1::bytea[]), unnest($2::bytea[]) "
               "on conflict (key) do update set settings = excluded.settings",
               {}, {Array::OfBytes(), Array::OfBytes()});
  Batcher gone(out, "delete from promised.queues where key = any ($1::bytea[])", {},
               {Array::OfBytes()});
  for (const auto& queue : queues) {
    Batcher& rows = queue.second.empty() ? gone : kept;
    rows[0].Add(KeyOf(name, queue.first));
    if (!queue.second.empty()) rows[1].Add(Encode(queue));
    rows.EndRow();
  }
  kept.Finish();
  gone.Finish();
}

void WriteGroups(const std::string& name, const engine::Changes& changes, Statements& out) {
  if (changes.groups.empty()) return;
  Batcher kept(out,
               "insert into promised.groups "
               "select unnest($3::bytea[]), $1::text, $2::bigint, unnest($4::bytea[]) on conflict "
               "(key) do update set commit_number = excluded.commit_number, usage = excluded.usage",
               {name, Encode(changes.header.commits)}, {Array::OfBytes(), Array::OfBytes()});
  Batcher gone(out, "delete from promised.groups where key = any ($1::bytea[])", {},
               {Array::OfBytes()});
  for (const engine::GroupUsage& usage : changes.groups) {
    Batcher& rows = usage.bursts.empty() ? gone : kept;
    rows[0].Add(KeyOf(name, NameOf(usage)));
    if (!usage.bursts.empty()) rows[1].Add(Encode(usage));
    rows.EndRow();
  }
  kept.Finish();
  gone.Finish();
}

// Deletes rows in the order of `column`, from `after` on. `scope` is a condition on `bound` that
// holds for the namespace's rows.
absl::Status ClearTable(const char* table, const char* column, const char* scope, std::string bound,
                        std::string after, std::size_t rows_at_once, Connection& connection) {
  const std::string sql = absl::Substitute(
      "with gone as (delete from promised.$0 where ctid = any (array(select ctid from promised.$0 "
      "where $2 and $1 > $$2 order by $1 limit $3)) returning $1) select $1 from gone",
      table, column, scope, rows_at_once);
  while (true) {
    PROMISED_ASSIGN_OR_RETURN(const Rows gone, connection.Run({{sql.c_str(), {bound, after}}}));
    if (std::cmp_less(gone.size(), rows_at_once)) return absl::OkStatus();
    for (int i = 0; i < gone.size(); ++i) {
      if (gone.Bytes(i, 0) > after) after = gone.Bytes(i, 0);
    }
  }
}

// Each of these statements takes the namespace's name, some numbers, and perhaps a value for each.
class NumberedWrites {
 public:
  NumberedWrites(const std::string& name, Statements& out) : name_(name), out_(out) {}

  // `split` gives an item's number and its value.
  void Insert(const char* sql, const auto& items, const Array& values, auto split) {
    if (items.empty()) return;
    Batcher rows(out_, sql, {name_}, {Array::OfNumbers(), values});
    for (const auto& item : items) {
      const auto [number, value] = split(item);
      rows[0].Add(number);
      rows[1].Add(value);
      rows.EndRow();
    }
    rows.Finish();
  }

  // `pick` gives an item's number, or zero to pass over it, and the bytes that are stored for it.
  void Apply(const char* sql, const auto& items, auto pick) {
    if (items.empty()) return;
    Batcher rows(out_, sql, {name_}, {Array::OfNumbers()});
    for (const auto& item : items) {
      const std::pair<std::uint64_t, std::uint64_t> picked = pick(item);
      if (picked.first == 0) continue;
      rows[0].Add(picked.first);
      rows.EndRow(picked.second);
    }
    rows.Finish();
  }

 private:
  const std::string& name_;
  Statements& out_;
};

std::pair<std::uint64_t, std::uint64_t> Itself(std::uint64_t number) { return {number, 0}; }

// Deletes long runs of revisions by range, and returns the rest.
std::vector<engine::Revision> DeleteRuns(const std::string& name,
                                         const std::vector<engine::Record>& dropped,
                                         Statements& out) {
  std::vector<engine::Revision> rest;
  for (std::size_t i = 0; i < dropped.size();) {
    const engine::Revision first = dropped[i].settlement->revision;
    engine::Revision end = first;
    for (; i < dropped.size() && dropped[i].settlement->revision == end &&
           end < first + kStatementRows;
         ++i)
      ++end;
    if (end - first >= kWorthAStatement) {
      out.push_back(
          {"delete from promised.settled where namespace = $1 and revision >= $2 and revision < $3",
           {name, Encode(first), Encode(end)}});
    } else {
      for (engine::Revision revision = first; revision < end; ++revision) rest.push_back(revision);
    }
  }
  return rest;
}

void WriteDropsBesideRecords(const std::vector<engine::Record>& dropped, NumberedWrites& writes) {
  writes.Apply(PROMISED_DELETE("bodies", "revision", ""), dropped, [](const auto& record) {
    const engine::Settlement& settlement = *record.settlement;
    return std::pair(settlement.has_long_body() ? settlement.revision : 0, record.BodyBytes());
  });
  writes.Apply(PROMISED_DELETE("inputs", "sequence", ""), dropped, [](const auto& record) {
    return std::pair(record.has_inputs() ? record.input_list() : 0, record.InputBytes());
  });
}

// Writes what is never in the journal: queues, groups, inputs, long bodies and references.
void WriteBesideRecords(const std::string& name, const engine::Changes& changes, Statements& out) {
  WriteQueues(name, changes.queues, out);
  WriteGroups(name, changes, out);
  NumberedWrites writes(name, out);
  const auto encoded = [](const auto& item) { return std::pair(item.first, Encode(*item.second)); };
  writes.Insert(
      "insert into promised.inputs select $1::text, unnest($2::bigint[]), unnest($3::bytea[])",
      changes.inputs, Array::OfBytes(), encoded);
  writes.Insert(
      "insert into promised.bodies select $1::text, unnest($2::bigint[]), unnest($3::bytea[])",
      changes.bodies, Array::OfBytes(), encoded);

  writes.Insert(
      "insert into promised.holds select $1::text, unnest($2::bigint[]), unnest($3::bigint[]) "
      "on conflict (namespace, revision) do update set count = holds.count + excluded.count",
      changes.references, Array::OfNumbers(),
      [](const auto& delta) { return std::pair(delta.first, Encode(delta.second)); });
  writes.Apply(PROMISED_DELETE("holds", "revision", " and count = 0"), changes.references,
               [](const auto& delta) { return std::pair(delta.second < 0 ? delta.first : 0, 0); });

  writes.Apply(PROMISED_DELETE("released", "revision", ""), changes.rechecked, Itself);
  writes.Apply(
      "insert into promised.released select $1::text, unnest($2::bigint[]) on conflict do nothing",
      changes.released, Itself);
  writes.Apply(PROMISED_DELETE("inputs", "sequence", ""), changes.dropped_inputs, Itself);
}

}  // namespace

Statements WritesToJournal(const std::string& name, const engine::Changes& changes,
                           std::string entry) {
  Statements statements = {{"select promised.append($1, $2, $3, $4)",
                            {name, Encode(changes.header.commits), Encode(changes.header)}}};
  statements.front().parameters.push_back(std::move(entry));
  WriteBesideRecords(name, changes, statements);
  return statements;
}

Statements WritesOfJournal(const std::string& name, std::span<const JournalEntry* const> entries) {
  const NetRecords records(entries);
  const engine::Changes none;
  Statements statements;
  WriteRecords(name, entries.front()->header.sequence, records, none, IndexEditsFor(records, none),
               statements);
  statements.push_back(DeleteEntries(name, entries));
  return statements;
}

Statements WritesToTables(const std::string& name, const engine::Header& before,
                          std::span<const JournalEntry* const> journal,
                          const engine::Changes& changes) {
  const engine::Header& checkpoint = journal.empty() ? before : journal.front()->header;
  const NetRecords records(changes.header.vacant() ? journal.first(0) : journal, &changes);
  const std::vector<IndexEdit> edits = IndexEditsFor(records, changes);

  Statements statements;
  WriteRecords(name, checkpoint.sequence, records, changes, edits, statements);
  statements.front().parameters[2] = Encode(changes.header);
  if (!journal.empty()) statements.push_back(DeleteEntries(name, journal));
  WriteBesideRecords(name, changes, statements);
  NumberedWrites writes(name, statements);
  writes.Insert(
      "insert into promised.settled select $1::text, unnest($2::bigint[]), '', unnest($3::bytea[]) "
      "on conflict (namespace, revision) do update set record = excluded.record",
      changes.amended, Array::OfBytes(),
      [](const auto& record) { return std::pair(record.settlement->revision, Encode(record)); });
  writes.Apply(PROMISED_DELETE("settled", "revision", ""),
               DeleteRuns(name, changes.dropped, statements), Itself);
  WriteDropsBesideRecords(changes.dropped, writes);
  if (!changes.dropped.empty()) WriteUnindexing(name, edits, statements);
  return statements;
}

absl::Status Clear(const std::string& name, Connection& connection) {
  PROMISED_RETURN_IF_ERROR(connection.Run({{"select promised.lock_tables($1)", {name}}}).status());
  // A row of these may hold megabytes.
  constexpr std::size_t kLargeRows = 100;
  for (const char* table : {"pending", "terms", "queues", "groups"}) {
    PROMISED_RETURN_IF_ERROR(ClearTable(table, "key", "key < $1", KeyOf(name, "\xff"),
                                        KeyOf(name, ""), kStatementRows, connection));
  }
  for (const auto& [table, column, rows] : {std::tuple("settled", "revision", kStatementRows),
                                            std::tuple("holds", "revision", kStatementRows),
                                            std::tuple("released", "revision", kStatementRows),
                                            std::tuple("bodies", "revision", kLargeRows),
                                            std::tuple("inputs", "sequence", kLargeRows)}) {
    PROMISED_RETURN_IF_ERROR(ClearTable(table, column, "namespace = $1", name,
                                        Encode(std::uint64_t{0}), rows, connection));
  }
  return absl::OkStatus();
}

#undef PROMISED_DELETE

}  // namespace promised::server::postgres
