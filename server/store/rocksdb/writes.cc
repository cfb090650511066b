#include "server/store/rocksdb/writes.h"

#include <algorithm>
#include <deque>
#include <limits>
#include <map>
#include <utility>

#include "proto/status_macros.h"

namespace promised::server::rocks {
namespace {

using IdAndBytes = std::pair<std::string_view, std::string_view>;

// Empty bytes delete, after any put of that id. RocksDB takes keys in order far faster than at
// random.
void WriteById(rocksdb::ColumnFamilyHandle* family, const Keys& keys, std::vector<IdAndBytes> rows,
               rocksdb::WriteBatch& batch) {
  std::ranges::sort(rows, {},
                    [](const IdAndBytes& row) { return std::pair(row.first, row.second.empty()); });
  for (const auto& [id, bytes] : rows) {
    bytes.empty() ? batch.Delete(family, keys.Of(id)) : batch.Put(family, keys.Of(id), bytes);
  }
}

absl::Status WriteHistory(const Tables& tables, const Keys& keys,
                          const std::vector<const Tail::Settled*>& settled, Revision folded,
                          const engine::Changes& last, rocksdb::WriteBatch& batch) {
  // A slot that is not set stays as it is stored.
  std::map<std::uint64_t, std::array<std::optional<std::string_view>, kBlockRevisions>> edits;
  const auto edit = [&](const Record& record, std::string_view bytes) {
    const Revision revision = record.settlement->revision;
    edits.try_emplace(edits.end(), revision / kBlockRevisions)->second[revision % kBlockRevisions] =
        bytes;
  };
  std::deque<std::string> amended;
  for (const Tail::Settled* each : settled) edit(each->record, each->bytes);
  for (const Record& record : last.amended) edit(record, amended.emplace_back(Encode(record)));
  for (const Record& record : last.dropped) edit(record, {});

  const Reader reader(tables, nullptr);
  for (const auto& [number, slots] : edits) {
    const std::string key = keys.Of(kHistory, number);
    std::string stored;
    Block block;
    if (number * kBlockRevisions <= folded &&
        std::count(slots.begin(), slots.end(), std::nullopt) > 0) {
      PROMISED_RETURN_IF_ERROR(reader.Get(tables.main, {key}, [&](std::size_t, auto value) {
        return SplitBlock(stored = value, block);
      }));
    }
    std::string bytes;
    bool empty = true;
    for (std::size_t i = 0; i < block.size(); ++i) {
      const std::string_view slot = slots[i].value_or(block[i]);
      AppendFrame(slot, bytes);
      empty = empty && slot.empty();
    }
    empty ? batch.Delete(key) : batch.Put(key, bytes);
  }
  return absl::OkStatus();
}

}  // namespace

absl::Status WriteBesideRecords(const Tables& tables, const Keys& keys, Snapshot& before,
                                const engine::Changes& changes, rocksdb::WriteBatch& batch) {
  for (const auto& [sequence, inputs] : changes.inputs) {
    batch.Put(tables.main, keys.Of(kInputs, sequence), Encode(*inputs));
  }
  for (const auto& [holder, body] : changes.bodies) {
    batch.Put(keys.Of(kBodies, holder), Encode(*body));
  }

  std::vector<Revision> held;
  held.reserve(changes.holds.size());
  for (const auto& [revision, delta] : changes.holds) held.push_back(revision);
  std::ranges::sort(held);
  // What has just settled had no holds before.
  const auto fresh = std::ranges::upper_bound(held, before.header().revision);
  PROMISED_ASSIGN_OR_RETURN(auto counts, before.ReadHolds({held.begin(), fresh}));
  counts.resize(held.size());
  for (std::size_t i = 0; i < held.size(); ++i) {
    const std::uint64_t count = counts[i] + changes.holds.at(held[i]);
    const std::string key = keys.Of(kHolds, held[i]);
    count == 0 ? batch.Delete(key) : batch.Put(key, Encode(count));
  }

  for (const Revision revision : changes.rechecked) batch.Delete(keys.Of(kReleased, revision));
  for (const Revision revision : changes.released) batch.Put(keys.Of(kReleased, revision), "");
  for (const Record& record : changes.dropped) {
    const engine::Settlement& settlement = *record.settlement;
    if (record.has_inputs()) batch.Delete(keys.Of(kInputs, record.sequence));
    if (settlement.has_long_body()) batch.Delete(keys.Of(kBodies, settlement.revision));
  }
  return absl::OkStatus();
}

absl::Status WriteFold(const Tables& tables, const Keys& keys, const Tail& tail,
                       const engine::Changes& last, std::uint64_t journalled,
                       rocksdb::WriteBatch& batch) {
  batch.Put(keys.header(), Encode(last.header));
  // Each was put once, so that the two cancel out and leave no tombstone.
  for (std::uint64_t commit = tail.folded().commits + 1; commit <= journalled; ++commit) {
    batch.SingleDelete(tables.journal, keys.OfCommit(commit));
  }
  const Tail::PendingById pending = tail.Pending(last.header);
  WriteById(tables.pending, keys, {pending.begin(), pending.end()}, batch);

  const auto settled = tail.History(0, std::numeric_limits<std::size_t>::max(), last.header);
  std::deque<std::string> revisions;
  std::vector<IdAndBytes> ids;
  ids.reserve(settled.size() + last.dropped.size());
  for (const Tail::Settled* each : settled) {
    ids.emplace_back(each->record.id,
                     revisions.emplace_back(Encode(each->record.settlement->revision)));
  }
  for (const Record& record : last.dropped) ids.emplace_back(record.id, "");
  WriteById(tables.ids, keys, std::move(ids), batch);
  return WriteHistory(tables, keys, settled, tail.folded().revision, last, batch);
}

}  // namespace promised::server::rocks
