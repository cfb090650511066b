#include "server/store/rocksdb/namespace_state.h"

#include <utility>

#include "core/checks/invariant.h"
#include "core/checks/status_macros.h"
#include "server/store/rocksdb/writes.h"

namespace promised::server::rocks {

bool NeedsCheckpoint(const engine::Changes& changes) {
  return changes.header.importing || changes.header.vacant() || !changes.amended.empty() ||
         !changes.indexed.empty() || !changes.dropped.empty();
}

absl::Status NamespaceState::Load(const engine::Header& checkpoint) {
  const MutexLock lock(mutex_);
  durable_ = latest_ = checkpoint;
  buffer_ = std::make_shared<JournalBuffer>(checkpoint);
  in_history_ = checkpoint.revision;
  const auto load = [&](std::string_view,
                        std::string_view bytes) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_) {
    return LoadEntry(bytes) ? TableReader::Next::kGoOn : TableReader::Next::kDamaged;
  };
  return TableReader(tables_, nullptr)
      .Scan(tables_.journal, keys_.Of(""), keys_.OfCommit(checkpoint.commits + 1), load);
}

bool NamespaceState::LoadEntry(std::string_view bytes) {
  engine::Changes changes;
  if (!JournalEntry::Decode(bytes, changes) || changes.header.commits != durable_.commits + 1) {
    return false;
  }
  const Revision settled = changes.header.revision - durable_.revision;
  if (changes.settled.size() < settled) {
    // This commit wrote its settled records to the history, and not to the journal.
    const auto history =
        MakeSnapshot(tables_, nullptr, keys_, std::make_shared<JournalBuffer>(changes.header),
                     changes.header, nullptr);
    changes.settled = history->ScanHistory(durable_.revision, settled).value_or(Records());
    if (changes.settled.size() < settled) return false;
    in_history_ = changes.header.revision;
  }
  auto entry = std::make_shared<const JournalEntry>(changes, /*with_settled=*/true);
  buffer_bytes_ += entry->bytes().size();
  buffer_->Append(std::move(entry));
  durable_ = latest_ = changes.header;
  return true;
}

engine::Header NamespaceState::header() const {
  const MutexLock lock(mutex_);
  return durable_;
}

std::unique_ptr<StoreSnapshot> NamespaceState::Read(AsOf as_of, std::shared_ptr<void> lease) const {
  const MutexLock lock(mutex_);
  return MakeSnapshot(tables_, before_write_, keys_, buffer_,
                      as_of == AsOf::kDurable ? durable_ : latest_, std::move(lease));
}

void NamespaceState::Stage(std::shared_ptr<const engine::Changes> changes) {
  MutexLock lock(mutex_);
  const bool ends_block =
      (changes->header.revision + 1) / kBlockRevisions > (latest_.revision + 1) / kBlockRevisions;
  lock.unlock();
  const bool to_history = ends_block && !changes->settled.empty();
  auto entry = std::make_shared<const JournalEntry>(*changes, !to_history);
  lock.lock();
  Invariant(staged_.empty() || !NeedsCheckpoint(*staged_.back().changes),
            "no commit builds on one that a journal buffer cannot represent");
  latest_ = changes->header;
  buffer_->Append(entry);
  staged_.push_back({std::move(changes), std::move(entry), to_history});
}

absl::StatusOr<NamespaceState::Drops> NamespaceState::BeginWrite(TablesSnapshot before,
                                                                 bool wants_checkpoint,
                                                                 rocksdb::WriteBatch& batch) {
  MutexLock lock(mutex_);
  before_write_ = std::move(before);
  writing_ = std::exchange(staged_, {});
  const std::shared_ptr<const JournalBuffer> buffer = buffer_;
  const engine::Changes stored{.header = durable_};
  lock.unlock();

  engine::ReferenceDeltas references;
  const engine::Changes* last_to_history = nullptr;
  for (const auto& [changes, entry, to_history] : writing_) {
    WriteBesideRecords(keys_, *changes, batch);
    for (const auto& [revision, delta] : changes->references) references[revision] += delta;
    buffer_bytes_ += entry->bytes().size();
    if (to_history) last_to_history = changes.get();
  }
  PROMISED_RETURN_IF_ERROR(
      WriteReferenceCounts(tables_, keys_, stored.header.revision, references, batch));

  const engine::Changes& last = writing_.empty() ? stored : *writing_.back().changes;
  const std::uint64_t commits = last.header.commits - buffer->checkpoint().commits;
  writing_checkpoint_ =
      writing_.empty() ? wants_checkpoint && commits > 0
                       : wants_checkpoint || stored.header.commits == 0 || NeedsCheckpoint(last) ||
                             buffer_bytes_ > kBufferBytes || commits > kBufferCommits;
  if (!writing_checkpoint_) {
    if (last_to_history != nullptr) {
      PROMISED_RETURN_IF_ERROR(ExtendHistory(*buffer, *last_to_history, batch));
    }
    for (const Commit& commit : writing_) {
      batch.Put(tables_.journal, keys_.OfCommit(commit.entry->commit()), commit.entry->bytes());
    }
    return Drops::kNone;
  }
  PROMISED_RETURN_IF_ERROR(ExtendHistory(*buffer, last, batch));
  PROMISED_RETURN_IF_ERROR(
      WriteCheckpoint(tables_, keys_, *buffer, last, stored.header.commits, batch));
  if (last.header.vacant()) WriteClearing(tables_, keys_, batch);
  if (last.dropped.empty() && !last.header.vacant()) return Drops::kNone;
  return last.is_deletion ? Drops::kDeleted : Drops::kExpired;
}

absl::Status NamespaceState::ExtendHistory(const JournalBuffer& buffer, const engine::Changes& last,
                                           rocksdb::WriteBatch& batch) {
  const std::size_t before = batch.GetDataSize();
  PROMISED_RETURN_IF_ERROR(WriteHistory(tables_, keys_, buffer, in_history_, last, batch));
  in_history_ = last.header.revision;
  buffer_bytes_ += batch.GetDataSize() - before;
  return absl::OkStatus();
}

void NamespaceState::EndWrite() {
  // These take long to free, so they outlive the lock.
  const std::vector<Commit> written = std::exchange(writing_, {});
  std::shared_ptr<JournalBuffer> old_buffer;
  const MutexLock lock(mutex_);
  before_write_ = nullptr;
  if (!written.empty()) durable_ = written.back().changes->header;
  if (!writing_checkpoint_) return;
  old_buffer = std::exchange(buffer_, std::make_shared<JournalBuffer>(durable_));
  for (const Commit& commit : staged_) buffer_->Append(commit.entry);
  buffer_bytes_ = 0;
}

}  // namespace promised::server::rocks
