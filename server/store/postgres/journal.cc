#include "server/store/postgres/journal.h"

#include <algorithm>
#include <utility>

namespace promised::server::postgres {
namespace {

constexpr std::size_t kMostEntries = 512;
constexpr std::size_t kMostRecords = 8'000;
constexpr std::size_t kMostBytes = std::size_t{2} << 20;
// A larger commit is in bulk already, and would only be written twice.
constexpr std::size_t kMostRecordsInEntry = 1'000;

}  // namespace

bool FollowOn(Revision revision, const Records& settled) {
  return std::ranges::all_of(
      settled, [&](const Record& record) { return record.settlement->revision == ++revision; });
}

bool SuitsJournal(const engine::Header& before, const engine::Changes& changes) {
  return changes.pending.size() + changes.settled.size() <= kMostRecordsInEntry &&
         !changes.header.vacant() && changes.amended.empty() && changes.dropped.empty() &&
         changes.indexed.empty() &&
         changes.header.revision == before.revision + changes.settled.size() &&
         FollowOn(before.revision, changes.settled);
}

JournalEntry EntryFor(const engine::Header& before, const engine::Changes& changes) {
  return {.header = {.commits = before.commits,
                     .revision = before.revision,
                     .sequence = before.sequence},
          .pending = changes.pending,
          .settled = changes.settled};
}

std::size_t Journal::Extent::quarters() const {
  return std::max({4 * entries / kMostEntries, 4 * records / kMostRecords, 4 * bytes / kMostBytes});
}

Journal::Extent Journal::extent() const {
  const MutexLock lock(mutex_);
  return {checkpoint_ + entries_.size(), entries_.size(), records_, bytes_};
}

void Journal::Add(JournalEntry entry, std::size_t bytes) {
  const MutexLock lock(mutex_);
  if (entry.header.commits != checkpoint_ + entries_.size()) return;
  Keep({std::make_shared<const JournalEntry>(std::move(entry)), bytes});
}

void Journal::Keep(Kept kept) {
  for (const Record& record : kept.entry->settled) settled_.emplace(record.id, &record);
  records_ += kept.entry->pending.size() + kept.entry->settled.size();
  bytes_ += kept.bytes;
  entries_.push_back(std::move(kept));
}

std::shared_ptr<Journal> Journal::Since(std::uint64_t checkpoint) const {
  MutexLock lock(mutex_);
  std::vector<Kept> left;
  for (std::size_t i = checkpoint - checkpoint_; i < entries_.size(); ++i)
    left.push_back(entries_[i]);
  lock.unlock();
  auto rest = std::make_shared<Journal>(incarnation_, checkpoint);
  const MutexLock rest_lock(rest->mutex_);
  for (Kept& kept : left) rest->Keep(std::move(kept));
  return rest;
}

std::vector<const JournalEntry*> Journal::Entries(std::uint64_t after,
                                                  std::uint64_t through) const {
  std::vector<const JournalEntry*> entries;
  const MutexLock lock(mutex_);
  for (std::uint64_t commit = std::max(after, checkpoint_); commit < through; ++commit) {
    entries.push_back(entries_.at(commit - checkpoint_).entry.get());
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
