#include "server/store/rocksdb/writes.h"

#include <algorithm>
#include <deque>
#include <limits>
#include <map>
#include <utility>

#include "core/checks/status_macros.h"
#include "server/store/key_order.h"
#include "server/store/term_index.h"

namespace promised::server::rocks {
namespace {

constexpr std::size_t kEverything = std::numeric_limits<std::size_t>::max();

using IdAndBytes = std::pair<std::string_view, std::string_view>;

// Empty bytes delete. RocksDB takes keys in order far faster than at random.
void WriteById(rocksdb::ColumnFamilyHandle* family, const Keys& keys,
               const std::vector<IdAndBytes>& rows, rocksdb::WriteBatch& batch) {
  std::vector<std::string_view> ids(rows.size());
  std::ranges::transform(rows, ids.begin(), &IdAndBytes::first);
  std::string key = keys.Of("");
  const std::size_t scope = key.size();
  for (const std::uint32_t next : OrderOf(ids)) {
    const auto& [id, bytes] = rows[next];
    key.replace(scope, key.size(), id);
    bytes.empty() ? batch.Delete(family, key) : batch.Put(family, key, bytes);
  }
}

// The index has no revision after `indexed`.
absl::Status WriteIndex(const Tables& tables, const Keys& keys, const std::vector<IndexEdit>& edits,
                        Revision indexed, rocksdb::WriteBatch& batch) {
  std::vector<std::string> stored_keys;
  std::vector<std::size_t> places;
  const std::string last_block = Encode(indexed / kIndexBlockRevisions);
  for (std::size_t i = 0; i < edits.size(); ++i) {
    const std::string_view key = edits[i].key;
    if (edits[i].by_id() || key.substr(key.size() - last_block.size()) > last_block) continue;
    stored_keys.push_back(keys.Of(key));
    places.push_back(i);
  }
  std::vector<std::uint64_t> before(edits.size());
  PROMISED_RETURN_IF_ERROR(
      TableReader(tables, nullptr).Get(tables.index, stored_keys, [&](std::size_t i, auto value) {
        return Decode(value, before[places[i]]);
      }));
  for (std::size_t i = 0; i < edits.size(); ++i) {
    const std::string key = keys.Of(edits[i].key);
    const std::uint64_t number = edits[i].ApplyTo(before[i]);
    number == 0 ? batch.Delete(tables.index, key) : batch.Put(tables.index, key, Encode(number));
  }
  return absl::OkStatus();
}

}  // namespace

void WriteBesideRecords(const Keys& keys, const engine::Changes& changes,
                        rocksdb::WriteBatch& batch) {
  for (const auto& [sequence, inputs] : changes.inputs) {
    batch.Put(keys.Of(kInputs, sequence), Encode(*inputs));
  }
  for (const engine::Sequence number : changes.dropped_inputs)
    batch.Delete(keys.Of(kInputs, number));
  for (const auto& queue : changes.queues) {
    const std::string key = keys.Of(kQueues) + queue.first;
    queue.second.empty() ? batch.Delete(key) : batch.Put(key, Encode(queue));
  }
  for (const engine::GroupUsage& usage : changes.groups) {
    const std::string key = keys.Of(kGroups) + NameOf(usage);
    usage.bursts.empty() ? batch.Delete(key) : batch.Put(key, Encode(usage));
  }
  for (const auto& [holder, body] : changes.bodies) {
    batch.Put(keys.Of(kBodies, holder), Encode(*body));
  }
  for (const Revision revision : changes.rechecked) batch.Delete(keys.Of(kReleased, revision));
  for (const Revision revision : changes.released) batch.Put(keys.Of(kReleased, revision), "");
  for (const Record& record : changes.dropped) {
    const engine::Settlement& settlement = *record.settlement;
    if (record.has_inputs()) batch.Delete(keys.Of(kInputs, record.input_list()));
    if (settlement.has_long_body()) batch.Delete(keys.Of(kBodies, settlement.revision));
  }
}

absl::Status WriteReferenceCounts(const Tables& tables, const Keys& keys, Revision stored,
                                  const engine::ReferenceDeltas& deltas,
                                  rocksdb::WriteBatch& batch) {
  std::vector<std::pair<Revision, std::int64_t>> sorted(deltas.begin(), deltas.end());
  std::erase_if(sorted, [](const auto& delta) { return delta.second == 0; });
  std::ranges::sort(sorted);
  std::vector<std::string> stored_keys;
  for (const auto& [revision, delta] : sorted) {
    if (revision <= stored) stored_keys.push_back(keys.Of(kReferenceCounts, revision));
  }
  std::vector<std::uint64_t> counts(sorted.size());
  PROMISED_RETURN_IF_ERROR(
      TableReader(tables, nullptr).Get(tables.main, stored_keys, [&](std::size_t i, auto value) {
        return Decode(value, counts[i]);
      }));
  for (std::size_t i = 0; i < sorted.size(); ++i) {
    const std::uint64_t count = counts[i] + sorted[i].second;
    const std::string key = keys.Of(kReferenceCounts, sorted[i].first);
    count == 0 ? batch.Delete(key) : batch.Put(key, Encode(count));
  }
  return absl::OkStatus();
}

absl::Status WriteHistory(const Tables& tables, const Keys& keys, const JournalBuffer& buffer,
                          Revision stored, const engine::Changes& last,
                          rocksdb::WriteBatch& batch) {
  // A slot that is not set stays as it is stored, and a null one is emptied.
  std::map<std::uint64_t, std::array<std::optional<const Record*>, kBlockRevisions>> edits;
  const auto slot_of = [&](const Record& record) -> auto& {
    const Revision revision = record.settlement->revision;
    return edits.try_emplace(edits.end(), revision / kBlockRevisions)
        ->second[revision % kBlockRevisions];
  };
  // Every commit of an import has the final header's revision, so that cannot tell which records
  // are new. Each has a fresh buffer, so all of the buffer is written.
  const Revision after_revision = last.header.importing ? 0 : stored;
  for (const Record* record : buffer.History(after_revision, kEverything, last.header)) {
    slot_of(*record) = record;
  }
  for (const Record& record : last.amended) slot_of(record) = &record;
  for (const Record& record : last.dropped) slot_of(record) = nullptr;

  const TableReader reader(tables, nullptr);
  std::string before;
  std::string after;
  for (const auto& [number, slots] : edits) {
    const std::string key = keys.Of(kHistory, number);
    Block block;
    if (number * kBlockRevisions <= stored &&
        std::count(slots.begin(), slots.end(), std::nullopt) > 0) {
      PROMISED_RETURN_IF_ERROR(reader.Get(tables.main, {key}, [&](std::size_t, auto value) {
        return SplitBlock(before = value, block);
      }));
    }
    after.clear();
    bool empty = true;
    for (std::size_t i = 0; i < block.size(); ++i) {
      const Record* record = slots[i].value_or(nullptr);
      const std::string_view kept = slots[i] ? std::string_view() : block[i];
      record != nullptr ? AppendFrame(*record, after) : AppendFrame(kept, after);
      empty = empty && record == nullptr && kept.empty();
    }
    empty ? batch.Delete(key) : batch.Put(key, after);
  }
  return absl::OkStatus();
}

absl::Status WriteCheckpoint(const Tables& tables, const Keys& keys, const JournalBuffer& buffer,
                             const engine::Changes& last, std::uint64_t journalled,
                             rocksdb::WriteBatch& batch) {
  batch.Put(keys.header(), Encode(last.header));
  // Each journal key was put exactly once, so SingleDelete cancels the put and leaves no tombstone.
  for (std::uint64_t commit = buffer.checkpoint().commits + 1; commit <= journalled; ++commit) {
    batch.SingleDelete(tables.journal, keys.OfCommit(commit));
  }
  const JournalBuffer::PendingById pending = buffer.Pending(last.header);
  WriteById(tables.pending, keys, {pending.begin(), pending.end()}, batch);

  const auto settled = buffer.History(0, kEverything, last.header);
  const auto is_dropped = [&](const Record& record) {
    return std::ranges::binary_search(last.dropped, record.settlement->revision, {},
                                      [](const Record& each) { return each.settlement->revision; });
  };
  std::deque<std::string> revisions;
  std::vector<IdAndBytes> ids;
  ids.reserve(settled.size() + last.dropped.size());
  for (const Record* each : settled) {
    if (is_dropped(*each)) continue;
    ids.emplace_back(each->id, revisions.emplace_back(Encode(each->settlement->revision)));
  }
  for (const Record& record : last.dropped) ids.emplace_back(record.id, "");
  WriteById(tables.ids, keys, ids, batch);

  IndexEditor editor;
  for (const Record* each : settled) {
    if (!is_dropped(*each)) editor.Add(*each);
  }
  editor.AddAllButSettled(last);
  return WriteIndex(tables, keys, std::move(editor).Finish(), buffer.checkpoint().revision, batch);
}

void WriteClearing(const Tables& tables, const Keys& keys, rocksdb::WriteBatch& batch) {
  for (const Table table :
       {kHistory, kBodies, kInputs, kReferenceCounts, kReleased, kQueues, kGroups}) {
    batch.DeleteRange(tables.main, keys.Of(table), EndOf(keys.Of(table)));
  }
  for (rocksdb::ColumnFamilyHandle* family : {tables.pending, tables.ids, tables.index}) {
    batch.DeleteRange(family, keys.Of(""), EndOf(keys.Of("")));
  }
}

}  // namespace promised::server::rocks
