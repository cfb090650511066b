#include "server/store/rocksdb/database.h"

#include <algorithm>
#include <filesystem>
#include <utility>

#include "core/checks/status_macros.h"
#include "proto/rules/limits.h"
#include "server/store/rocksdb/options.h"
#include "server/store/rocksdb/reads.h"
#include "server/store/rocksdb/writes.h"

namespace promised::server::rocks {
namespace {

// A larger journal buffer lets more promises settle before they are ever written as pending. These
// limits bound its memory, the pause of a checkpoint, and the work of a restart.
constexpr std::size_t kBufferBytes = 4 * api::kMiB;
constexpr std::uint64_t kBufferCommits = 1'024;
constexpr std::size_t kAllBuffersBytes = 4 * kBufferBytes;

// A database always has a write-ahead log. If someone has deleted it, RocksDB opens without an
// error and the latest writes are lost, so we check for it first.
bool HasLog(const std::filesystem::path& folder) {
  std::error_code error;
  for (const auto& entry : std::filesystem::directory_iterator(folder, error)) {
    if (entry.path().extension() == ".log") return true;
  }
  return false;
}

}  // namespace

absl::StatusOr<std::shared_ptr<Database>> Database::Open(DataFolder& folder, rocksdb::Env* env,
                                                         int max_open_files) {
  if (!folder.is_new() && !HasLog(folder.path())) {
    return absl::DataLossError("its write-ahead log, a file named *.log, is missing");
  }
  auto database = std::make_shared<Database>();
  auto& handles = database->handles_;
  rocksdb::DB* db = nullptr;
  const rocksdb::DBOptions options = DatabaseOptions(folder.is_new(), env, max_open_files);
  std::vector<rocksdb::ColumnFamilyDescriptor> families = Families();
  const rocksdb::ColumnFamilyDescriptor index = families.back();
  // Format 1 has no index. It is added only once no older release will open the folder.
  std::vector<std::string> present;
  if (!folder.is_new() && rocksdb::DB::ListColumnFamilies(options, folder.path(), &present).ok() &&
      std::ranges::count(present, index.name) == 0) {
    families.pop_back();
  }
  const rocksdb::Status status = rocksdb::DB::Open(options, folder.path(), families, &handles, &db);
  database->db_.reset(db);
  // A file that is missing shows as any of these.
  if (status.IsInvalidArgument() || status.IsNotFound() || status.IsPathNotFound()) {
    return absl::DataLossError(status.ToString());
  }
  PROMISED_RETURN_IF_ERROR(FromRocksDb(status));
  database->tables_ = {db, handles[0], handles[1], handles[2], handles[3]};
  PROMISED_RETURN_IF_ERROR(database->LoadNamespaces());
  PROMISED_RETURN_IF_ERROR(folder.MarkCurrent());
  if (families.back().name != index.name) {
    rocksdb::ColumnFamilyHandle* added = nullptr;
    PROMISED_RETURN_IF_ERROR(
        FromRocksDb(db->CreateColumnFamily(index.options, index.name, &added)));
    handles.push_back(added);
  }
  database->tables_.index = handles.back();
  database->failed_ = false;
  database->reclaimer_.emplace(database->tables_);
  return database;
}

Database::~Database() {
  reclaimer_.reset();
  // With nothing left in the log, the next start has nothing to replay.
  if (!failed_) db_->Flush({}, handles_);
  for (rocksdb::ColumnFamilyHandle* handle : handles_) db_->DestroyColumnFamilyHandle(handle);
}

absl::Status Database::LoadNamespaces() {
  std::vector<std::pair<std::string, engine::Header>> headers;
  const auto load = [&](std::string_view name, std::string_view value) {
    const bool decoded = Decode(value, headers.emplace_back(name, engine::Header()).second);
    return decoded ? TableReader::Next::kGoOn : TableReader::Next::kDamaged;
  };
  PROMISED_RETURN_IF_ERROR(TableReader(tables_, nullptr).Scan(tables_.main, {kHeaders}, "", load));

  const MutexLock lock(mutex_);
  for (const auto& [name, header] : headers) {
    NamespaceState& space = spaces_.try_emplace(name, name).first->second;
    const MutexLock space_lock(space.mutex);
    space.header = header;
    space.buffer = std::make_shared<JournalBuffer>(header);
    space.in_history = header.revision;
    PROMISED_RETURN_IF_ERROR(LoadJournal(space));
  }
  return absl::OkStatus();
}

absl::Status Database::LoadJournal(NamespaceState& space) {
  const auto load = [&](std::string_view, std::string_view entry) ABSL_EXCLUSIVE_LOCKS_REQUIRED(
                        space.mutex) { return LoadJournalEntry(space, entry); };
  return TableReader(tables_, nullptr)
      .Scan(tables_.journal, space.keys.Of(""), space.keys.OfCommit(space.header.commits + 1),
            load);
}

TableReader::Next Database::LoadJournalEntry(NamespaceState& space, std::string_view entry) {
  engine::Changes changes;
  if (!DecodeJournalEntry(entry, changes) || changes.header.commits != space.header.commits + 1) {
    return TableReader::Next::kDamaged;
  }
  const Revision settled = changes.header.revision - space.header.revision;
  if (changes.settled.size() < settled) {
    // This commit wrote its settled records to the history, and not to the journal.
    const auto history =
        MakeSnapshot(tables_, space.keys, std::make_shared<JournalBuffer>(changes.header),
                     changes.header, nullptr);
    changes.settled = history->ScanHistory(space.header.revision, settled).value_or(Records());
    if (changes.settled.size() < settled) return TableReader::Next::kDamaged;
    space.in_history = changes.header.revision;
  }
  Grow(space, space.buffer->Append(changes, /*journal_settled=*/true).size());
  space.header = changes.header;
  return TableReader::Next::kGoOn;
}

std::vector<StoredNamespace> Database::ScanNamespaces(const std::string& first, std::size_t limit) {
  std::vector<StoredNamespace> page;
  MutexLock lock(mutex_);
  for (auto at = spaces_.lower_bound(first); at != spaces_.end() && page.size() < limit; ++at) {
    NamespaceState& space = at->second;
    lock.unlock();
    if (const MutexLock space_lock(space.mutex); space.header.commits > 0) {
      page.push_back({at->first, space.header});
    }
    lock.lock();
  }
  return page;
}

absl::Status Database::Probe() {
  if (written_.exchange(false)) return absl::OkStatus();
  rocksdb::WriteBatch batch;
  batch.PutLogData("probe");
  absl::Status status = Write(batch);
  written_ = false;
  return status;
}

std::unique_ptr<StoreSnapshot> Database::Read(const std::string& name) {
  MutexLock lock(mutex_);
  const auto found = spaces_.find(name);
  if (found == spaces_.end()) {
    return MakeSnapshot(tables_, Keys(name), std::make_shared<JournalBuffer>(engine::Header()), {},
                        shared_from_this());
  }
  NamespaceState& space = found->second;
  lock.unlock();
  const MutexLock space_lock(space.mutex);
  return MakeSnapshot(tables_, space.keys, space.buffer, space.header, shared_from_this());
}

absl::Status Database::Commit(const std::string& name, StoreSnapshot& before,
                              const engine::Changes& changes) {
  // A commit that drops records is a checkpoint itself, and need not write those first.
  if (buffer_bytes_ > kAllBuffersBytes && changes.dropped.empty()) {
    PROMISED_RETURN_IF_ERROR(CheckpointLargest());
  }
  rocksdb::WriteBatch batch;
  PROMISED_RETURN_IF_ERROR(WriteBesideRecords(tables_, Keys(name), before, changes, batch));

  MutexLock lock(mutex_);
  NamespaceState& space = spaces_.try_emplace(name, name).first->second;
  lock.unlock();
  const MutexLock space_lock(space.mutex);
  const bool ends_block = (changes.header.revision + 1) / kBlockRevisions >
                          (space.header.revision + 1) / kBlockRevisions;
  const bool to_history = ends_block && !changes.settled.empty();
  const std::string_view entry = space.buffer->Append(changes, !to_history);
  Grow(space, entry.size());
  // A journal buffer can represent only new records with consecutive revisions, so a commit that
  // amends, indexes, drops or imports records is a checkpoint.
  if (space.header.commits == 0 || changes.header.importing || !changes.amended.empty() ||
      !changes.indexed.empty() || !changes.dropped.empty() || changes.header.vacant() ||
      space.buffer_bytes > kBufferBytes ||
      changes.header.commits - space.buffer->checkpoint().commits > kBufferCommits) {
    PROMISED_RETURN_IF_ERROR(Checkpoint(space, changes, batch));
  } else {
    if (to_history) PROMISED_RETURN_IF_ERROR(ExtendHistory(space, changes, batch));
    batch.Put(tables_.journal, space.keys.OfCommit(changes.header.commits), entry);
    PROMISED_RETURN_IF_ERROR(Write(batch));
  }
  space.header = changes.header;
  return absl::OkStatus();
}

void Database::Grow(NamespaceState& space, std::size_t bytes) {
  space.buffer_bytes += bytes;
  buffer_bytes_ += bytes;
}

absl::Status Database::ExtendHistory(NamespaceState& space, const engine::Changes& last,
                                     rocksdb::WriteBatch& batch) {
  const std::size_t before = batch.GetDataSize();
  absl::Status status =
      WriteHistory(tables_, space.keys, *space.buffer, space.in_history, last, batch);
  // The journal buffer now has a commit that the database will never get, so the database must be
  // reopened.
  if (!status.ok()) failed_ = true;
  space.in_history = last.header.revision;
  Grow(space, batch.GetDataSize() - before);
  return status;
}

absl::Status Database::Checkpoint(NamespaceState& space, const engine::Changes& last,
                                  rocksdb::WriteBatch& batch) {
  PROMISED_RETURN_IF_ERROR(ExtendHistory(space, last, batch));
  if (absl::Status status =
          WriteCheckpoint(tables_, space.keys, *space.buffer, last, space.header.commits, batch);
      !status.ok()) {
    failed_ = true;
    return status;
  }
  if (last.header.vacant()) WriteClearing(tables_, space.keys, batch);
  if (!last.dropped.empty() || last.header.vacant()) reclaimer_->AddNotes(last.is_deletion, batch);
  PROMISED_RETURN_IF_ERROR(Write(batch));
  space.buffer = std::make_shared<JournalBuffer>(last.header);
  buffer_bytes_ -= space.buffer_bytes.exchange(0);
  return absl::OkStatus();
}

absl::Status Database::CheckpointLargest() {
  MutexLock lock(mutex_);
  NamespaceState& space = std::ranges::max_element(spaces_, {}, [](const auto& entry) {
                            return entry.second.buffer_bytes.load();
                          })->second;
  lock.unlock();
  const MutexLock space_lock(space.mutex);
  if (space.buffer_bytes == 0) return absl::OkStatus();
  rocksdb::WriteBatch batch;
  return Checkpoint(space, {.header = space.header}, batch);
}

absl::Status Database::Write(rocksdb::WriteBatch& batch) {
  if (failed_) return absl::UnavailableError("an earlier write failed");
  rocksdb::WriteOptions options;
  options.sync = true;
  const rocksdb::Status status = db_->Write(options, &batch);
  (status.ok() ? written_ : failed_) = true;
  return FromRocksDb(status);
}

}  // namespace promised::server::rocks
