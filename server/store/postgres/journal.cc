#include "server/store/postgres/journal.h"

#include <algorithm>
#include <utility>

namespace promised::server::postgres {

JournalEntry EntryFor(const engine::Header& before, const engine::Changes& changes) {
  return {
      .header = {.commits = before.commits, .revision = before.revision, .sequence = before.sequence},
      .pending = changes.pending,
      .settled = changes.settled};
}

Journal::Extent Journal::extent() const {
  const MutexLock lock(mutex_);
  return {checkpoint_ + entries_.size(), records_, bytes_};
}

void Journal::Add(JournalEntry entry, std::size_t bytes) {
  const MutexLock lock(mutex_);
  if (entry.header.commits != checkpoint_ + entries_.size()) return;
  const JournalEntry& added = *entries_.emplace_back(std::make_unique<JournalEntry>(std::move(entry)));
  for (const Record& record : added.settled) settled_.emplace(record.id, &record);
  records_ += added.pending.size() + added.settled.size();
  bytes_ += bytes;
}

std::vector<const JournalEntry*> Journal::Entries(std::uint64_t after, std::uint64_t through) const {
  std::vector<const JournalEntry*> entries;
  const MutexLock lock(mutex_);
  for (std::uint64_t commit = std::max(after, checkpoint_); commit < through; ++commit) {
    entries.push_back(entries_.at(commit - checkpoint_).get());
  }
  return entries;
}

std::vector<const Record*> Journal::FindSettled(std::span<const std::string_view> ids,
                                                Revision through) const {
  std::vector<const Record*> records;
  records.reserve(ids.size());
  const MutexLock lock(mutex_);
  for (const std::string_view id : ids) {
    const auto found = settled_.find(id);
    const bool settled = found != settled_.end() && found->second->settlement->revision <= through;
    records.push_back(settled ? found->second : nullptr);
  }
  return records;
}

NetRecords::NetRecords(std::span<const JournalEntry* const> entries, const engine::Changes* next) {
  std::vector<std::pair<const engine::Changes*, std::uint64_t>> commits;
  for (const JournalEntry* entry : entries) commits.emplace_back(entry, entry->header.commits + 1);
  if (next != nullptr) commits.emplace_back(next, next->header.commits);
  for (const auto& [changes, number] : commits) {
    for (const Record& record : changes->settled) settled.push_back(&record);
  }
  // The last commit may be huge, so only the ids of those before it are put in a table.
  absl::flat_hash_map<std::string_view, Pending> earlier;
  for (const auto& [changes, number] : commits) {
    const bool is_last = changes == commits.back().first;
    for (const Record& record : changes->pending) {
      if (is_last) {
        earlier.erase(record.id);
        pending.push_back({&record, number});
      } else {
        earlier[record.id] = {&record, number};
      }
    }
    for (const Record& record : changes->settled) earlier.erase(record.id);
  }
  for (const auto& [id, latest] : earlier) pending.push_back(latest);
}

}  // namespace promised::server::postgres
