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

// A longer tail spares more promises their write as pending. These bound its
// memory, the pause of its fold, and the work of a restart.
constexpr std::size_t kTailBytes = 4 * api::kMiB;
constexpr std::uint64_t kTailCommits = 1'024;
constexpr std::size_t kAllTailsBytes = 4 * kTailBytes;

// RocksDB always leaves a log, but does not miss one that was deleted with the
// latest writes in it.
bool HasLog(const std::filesystem::path& folder) {
  std::error_code error;
  for (const auto& entry : std::filesystem::directory_iterator(folder, error)) {
    if (entry.path().extension() == ".log") return true;
  }
  return false;
}

}  // namespace

absl::StatusOr<std::shared_ptr<Database>> Database::Open(const DataFolder& folder,
                                                         rocksdb::Env* env) {
  if (!folder.is_new() && !HasLog(folder.path())) {
    return absl::DataLossError("its write-ahead log, a file named *.log, is missing");
  }
  auto database = std::make_shared<Database>();
  auto& handles = database->handles_;
  rocksdb::DB* db = nullptr;
  const rocksdb::Status status = rocksdb::DB::Open(DatabaseOptions(folder.is_new(), env),
                                                   folder.path(), Families(), &handles, &db);
  database->db_.reset(db);
  // A file that is missing shows as any of these.
  if (status.IsInvalidArgument() || status.IsNotFound() || status.IsPathNotFound()) {
    return absl::DataLossError(status.ToString());
  }
  PROMISED_RETURN_IF_ERROR(FromRocksDb(status));
  database->tables_ = {db, handles[0], handles[1], handles[2], handles[3]};
  PROMISED_RETURN_IF_ERROR(database->LoadNamespaces());
  database->failed_ = false;
  return database;
}

Database::~Database() {
  // With nothing left in the log, the next start has none to replay or doubt.
  if (!failed_) db_->Flush({}, handles_);
  for (rocksdb::ColumnFamilyHandle* handle : handles_) db_->DestroyColumnFamilyHandle(handle);
}

absl::Status Database::LoadNamespaces() {
  const auto load = [this](std::string_view key, std::string_view value) {
    const std::string name(key);
    Space& space = spaces_.try_emplace(name, name).first->second;
    if (!Decode(value, space.header)) return Reader::Next::kDamaged;
    space.tail = std::make_shared<Tail>(space.header);
    space.in_history = space.header.revision;
    return Reader::Next::kGoOn;
  };
  PROMISED_RETURN_IF_ERROR(Reader(tables_, nullptr).Scan(tables_.main, {kHeaders}, "", load));
  for (auto& [name, space] : spaces_) PROMISED_RETURN_IF_ERROR(LoadJournal(space));
  return absl::OkStatus();
}

absl::Status Database::LoadJournal(Space& space) {
  const auto load = [&](std::string_view, std::string_view value) {
    engine::Changes changes;
    if (!DecodeJournalEntry(value, changes) || changes.header.commits != space.header.commits + 1) {
      return Reader::Next::kDamaged;
    }
    const Revision settled = changes.header.revision - space.header.revision;
    if (changes.settled.size() < settled) {
      const auto history = MakeSnapshot(tables_, space.keys, std::make_shared<Tail>(changes.header),
                                        changes.header, nullptr);
      changes.settled = history->ScanHistory(space.header.revision, settled).value_or(Records());
      if (changes.settled.size() < settled) return Reader::Next::kDamaged;
      space.in_history = changes.header.revision;
    }
    Grow(space, space.tail->Append(changes, /*journal_settled=*/true).size());
    space.header = changes.header;
    return Reader::Next::kGoOn;
  };
  return Reader(tables_, nullptr)
      .Scan(tables_.journal, space.keys.Of(""), space.keys.OfCommit(space.header.commits + 1),
            load);
}

std::vector<std::string> Database::ListNamespaces() {
  std::vector<std::string> names;
  const std::lock_guard lock(mutex_);
  names.reserve(spaces_.size());
  for (const auto& [name, space] : spaces_) names.push_back(name);
  return names;
}

std::unique_ptr<Snapshot> Database::Read(const std::string& name) {
  std::unique_lock lock(mutex_);
  const auto found = spaces_.find(name);
  if (found == spaces_.end()) {
    const Space empty(name);
    return MakeSnapshot(tables_, empty.keys, empty.tail, empty.header, shared_from_this());
  }
  Space& space = found->second;
  lock.unlock();
  const std::lock_guard space_lock(space.mutex);
  return MakeSnapshot(tables_, space.keys, space.tail, space.header, shared_from_this());
}

absl::Status Database::Commit(const std::string& name, Snapshot& before,
                              const engine::Changes& changes) {
  if (tail_bytes_ > kAllTailsBytes) PROMISED_RETURN_IF_ERROR(FoldLargest());
  rocksdb::WriteBatch batch;
  PROMISED_RETURN_IF_ERROR(WriteBesideRecords(tables_, Keys(name), before, changes, batch));

  std::unique_lock lock(mutex_);
  Space& space = spaces_.try_emplace(name, name).first->second;
  lock.unlock();
  const std::lock_guard space_lock(space.mutex);
  const bool ends_block = (changes.header.revision + 1) / kBlockRevisions >
                          (space.header.revision + 1) / kBlockRevisions;
  const bool to_history = ends_block && !changes.settled.empty();
  const std::string_view entry = space.tail->Append(changes, !to_history);
  Grow(space, entry.size());
  // A tail holds only new records, of revisions with no gap between them.
  if (space.header.commits == 0 || changes.header.importing || !changes.amended.empty() ||
      !changes.dropped.empty() || space.tail_bytes > kTailBytes ||
      changes.header.commits - space.tail->folded().commits > kTailCommits) {
    PROMISED_RETURN_IF_ERROR(Fold(space, changes, batch));
  } else {
    if (to_history) PROMISED_RETURN_IF_ERROR(ExtendHistory(space, changes, batch));
    batch.Put(tables_.journal, space.keys.OfCommit(changes.header.commits), entry);
    PROMISED_RETURN_IF_ERROR(Write(batch));
  }
  space.header = changes.header;
  return absl::OkStatus();
}

void Database::Grow(Space& space, std::size_t bytes) {
  space.tail_bytes += bytes;
  tail_bytes_ += bytes;
}

absl::Status Database::ExtendHistory(Space& space, const engine::Changes& last,
                                     rocksdb::WriteBatch& batch) {
  const std::size_t before = batch.GetDataSize();
  absl::Status status =
      WriteHistory(tables_, space.keys, *space.tail, space.in_history, last, batch);
  // The tail then has a commit that the database never will.
  if (!status.ok()) failed_ = true;
  space.in_history = last.header.revision;
  Grow(space, batch.GetDataSize() - before);
  return status;
}

absl::Status Database::Fold(Space& space, const engine::Changes& last, rocksdb::WriteBatch& batch) {
  PROMISED_RETURN_IF_ERROR(ExtendHistory(space, last, batch));
  WriteFold(tables_, space.keys, *space.tail, last, space.header.commits, batch);
  PROMISED_RETURN_IF_ERROR(Write(batch));
  space.tail = std::make_shared<Tail>(last.header);
  tail_bytes_ -= space.tail_bytes.exchange(0);
  return absl::OkStatus();
}

absl::Status Database::FoldLargest() {
  std::unique_lock lock(mutex_);
  Space& space = std::ranges::max_element(spaces_, {}, [](const auto& entry) {
                   return entry.second.tail_bytes.load();
                 })->second;
  lock.unlock();
  const std::lock_guard space_lock(space.mutex);
  if (space.tail_bytes == 0) return absl::OkStatus();
  rocksdb::WriteBatch batch;
  return Fold(space, {.header = space.header}, batch);
}

absl::Status Database::Write(rocksdb::WriteBatch& batch) {
  if (failed_) return absl::UnavailableError("an earlier write failed");
  rocksdb::WriteOptions options;
  options.sync = true;
  const rocksdb::Status status = db_->Write(options, &batch);
  if (!status.ok()) failed_ = true;
  return FromRocksDb(status);
}

}  // namespace promised::server::rocks
