#include "server/store/rocksdb/journal_buffer.h"

#include <algorithm>
#include <utility>

#include "server/store/codec.h"
#include "server/store/rocksdb/layout.h"

namespace promised::server::rocks {
namespace {

engine::Revision RevisionOf(const engine::Record* settled) { return settled->settlement->revision; }

}  // namespace

JournalEntry::JournalEntry(const engine::Changes& changes, bool with_settled)
    : commit_(changes.header.commits), settled_(changes.settled) {
  constexpr std::size_t kUsualRecordBytes = 96;
  bytes_.reserve((changes.pending.size() + 2) * kUsualRecordBytes);
  AppendFrame(Encode(changes.header), bytes_);
  for (const engine::Record& record : changes.pending) AppendFrame(record, bytes_);
  if (with_settled) {
    for (const engine::Record& record : changes.settled) AppendFrame(record, bytes_);
  }
  if (bytes_.capacity() > bytes_.size() + bytes_.size() / 2) bytes_.shrink_to_fit();

  std::string_view rest = bytes_;
  TakeFrame(rest);
  pending_.reserve(changes.pending.size());
  for (const engine::Record& record : changes.pending) {
    const std::string_view frame = *TakeFrame(rest);
    pending_.push_back({frame.substr(frame.find(record.id), record.id.size()), frame});
  }
}

bool JournalEntry::Decode(std::string_view bytes, engine::Changes& changes) {
  std::optional<std::string_view> frame = TakeFrame(bytes);
  if (!frame || !server::Decode(*frame, changes.header)) return false;
  while (!bytes.empty()) {
    engine::Record record;
    frame = TakeFrame(bytes);
    if (!frame || !server::Decode(*frame, record)) return false;
    (record.settlement ? changes.settled : changes.pending).push_back(std::move(record));
  }
  return true;
}

void JournalBuffer::Append(std::shared_ptr<const JournalEntry> entry) {
  const MutexLock lock(mutex_);
  // Growing reads every id again, so it is done in long strides.
  if (const std::size_t size = by_id_.size() + entry->settled().size(); size > room_) {
    by_id_.reserve(room_ = 4 * size);
  }
  for (const engine::Record& settled : entry->settled()) {
    settled_.push_back(&settled);
    by_id_.emplace(settled.id, &settled);
  }
  entries_.push_back(std::move(entry));
}

std::vector<const engine::Record*> JournalBuffer::Find(std::span<const std::string_view> ids,
                                                       const engine::Header& as_of) const {
  std::vector<const engine::Record*> found(ids.size());
  const MutexLock lock(mutex_);
  for (std::size_t i = 0; i < ids.size(); ++i) {
    const auto at = by_id_.find(ids[i]);
    if (at != by_id_.end() && RevisionOf(at->second) <= as_of.revision) found[i] = at->second;
  }
  return found;
}

std::vector<const engine::Record*> JournalBuffer::History(engine::Revision after, std::size_t limit,
                                                          const engine::Header& as_of) const {
  std::vector<const engine::Record*> found;
  const MutexLock lock(mutex_);
  for (auto at = std::ranges::upper_bound(settled_, after, {}, RevisionOf);
       at != settled_.end() && found.size() < limit && RevisionOf(*at) <= as_of.revision; ++at) {
    found.push_back(*at);
  }
  return found;
}

JournalBuffer::PendingById JournalBuffer::Pending(const engine::Header& as_of) const {
  PendingById changed;
  const MutexLock lock(mutex_);
  for (const auto& entry : entries_) {
    if (entry->commit() > as_of.commits) break;
    for (const auto& [id, bytes] : entry->pending()) {
      const auto settled = by_id_.find(id);
      if (settled == by_id_.end() || RevisionOf(settled->second) > as_of.revision) {
        changed[id] = bytes;
      }
    }
  }
  for (const engine::Record* settled : settled_) {
    if (RevisionOf(settled) > as_of.revision) break;
    if (settled->sequence <= checkpoint_.sequence) changed[settled->id] = {};
  }
  return changed;
}

void JournalBuffer::AppendWithTerm(const engine::Term& term, RevisionRange range, std::size_t limit,
                                   std::vector<Revision>& out) const {
  const MutexLock lock(mutex_);
  auto front = std::ranges::lower_bound(settled_, range.first, {}, RevisionOf);
  auto back = std::ranges::upper_bound(settled_, range.last, {}, RevisionOf);
  while (front < back && out.size() < limit) {
    const engine::Record* settled = *(range.descending ? --back : front++);
    if (engine::HasTerm(*settled, term)) out.push_back(RevisionOf(settled));
  }
}

}  // namespace promised::server::rocks
