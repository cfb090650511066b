#include "server/store/rocksdb/database.h"

#include <fcntl.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <filesystem>
#include <system_error>
#include <utility>

#include "absl/strings/numbers.h"
#include "core/checks/status_macros.h"
#include "server/runtime/log.h"
#include "server/runtime/thread_pool.h"
#include "server/store/rocksdb/lost_log_guard.h"
#include "server/store/rocksdb/obsolete_logs.h"
#include "server/store/rocksdb/options.h"
#include "server/store/rocksdb/pieces.h"

namespace promised::server::rocks {
namespace {

constexpr std::size_t kAllBuffersBytes = 2 * NamespaceState::kBufferBytes;
constexpr std::size_t kMostBatchRoom = api::kMiB;
// Pieces are written twice. A sweep of plain promises stays within this, and so costs no more.
constexpr std::size_t kMostKeysAtOnce = 50'000;

std::vector<std::filesystem::path> LogsIn(const std::filesystem::path& folder) {
  std::vector<std::filesystem::path> logs;
  std::error_code error;
  for (const auto& entry : std::filesystem::directory_iterator(folder, error)) {
    if (entry.path().extension() == ".log") logs.push_back(entry.path());
  }
  return logs;
}

std::uint64_t NewestLogIn(const std::filesystem::path& folder) {
  std::uint64_t newest = 0;
  for (const std::filesystem::path& log : LogsIn(folder)) {
    std::uint64_t number = 0;
    if (absl::SimpleAtoi(log.stem().string(), &number)) newest = std::max(newest, number);
  }
  return newest;
}

// A write that was never synced may be in a log, and is about to be served. A flush would make it
// durable, but on a full disk there is none.
absl::Status SyncLogs(const std::filesystem::path& folder) {
  for (const std::filesystem::path& log : LogsIn(folder)) {
    const Descriptor file(::open(log.c_str(), O_RDONLY | O_CLOEXEC));
    if (file && ::fsync(file.get()) == 0) continue;
    return absl::UnavailableError("cannot sync a log: " + std::generic_category().message(errno));
  }
  return absl::OkStatus();
}

}  // namespace

absl::StatusOr<std::shared_ptr<Database>> Database::Open(DataFolder& folder, rocksdb::Env* env,
                                                         int max_open_files,
                                                         std::unique_ptr<Headroom> headroom) {
  // A database always has a write-ahead log. If someone has deleted it, RocksDB opens without an
  // error and the latest writes are lost, so we check for it first.
  if (!folder.is_new() && LogsIn(folder.path()).empty()) {
    return absl::DataLossError(LostLogGuard::kLost);
  }
  auto database = std::make_shared<Database>();
  database->headroom_ = std::move(headroom);
  rocksdb::DBOptions options =
      DatabaseOptions(folder.is_new(), env != nullptr ? env : rocksdb::Env::Default(),
                      max_open_files, database->failed_);
  std::vector<rocksdb::ColumnFamilyDescriptor> families = Families(options);
  if (database->disk_is_full()) {
    SpareTheDisk(options, families);
    PROMISED_RETURN_IF_ERROR(SyncLogs(folder.path()));
  }
  const rocksdb::ColumnFamilyDescriptor index = families.back();
  // Format 1 has no index. It is added only once no older release will open the folder.
  std::vector<std::string> present;
  if (!folder.is_new() && rocksdb::DB::ListColumnFamilies(options, folder.path(), &present).ok() &&
      std::ranges::count(present, index.name) == 0) {
    families.pop_back();
  }
  PROMISED_RETURN_IF_ERROR(database->OpenRocksDb(folder.path(), options, families));
  rocksdb::DB* db = database->db_.get();
  auto& handles = database->handles_;
  database->tables_ = {db, handles[0], handles[1], handles[2], handles[3]};
  PROMISED_RETURN_IF_ERROR(FinishPieces(
      database->tables_, [&](rocksdb::WriteBatch& piece) { return database->Write(piece); }));
  PROMISED_RETURN_IF_ERROR(database->LoadNamespaces());
  PROMISED_RETURN_IF_ERROR(folder.MarkCurrent());
  if (families.back().name != index.name) {
    rocksdb::ColumnFamilyHandle* added = nullptr;
    PROMISED_RETURN_IF_ERROR(
        FromRocksDb(db->CreateColumnFamily(index.options, index.name, &added)));
    handles.push_back(added);
  }
  database->tables_.index = handles.back();
  database->reclaimer_.emplace(database->tables_, database->headroom_.get());
  return database;
}

absl::Status Database::OpenRocksDb(const std::string& path, rocksdb::DBOptions options,
                                   const std::vector<rocksdb::ColumnFamilyDescriptor>& families) {
  const auto guard =
      std::make_shared<LostLogGuard>(options.env->GetFileSystem(), NewestLogIn(path));
  options.wal_filter = guard->filter();
  const auto logs = std::make_shared<ObsoleteLogs>(guard);
  env_ = rocksdb::NewCompositeEnv(logs);
  options.env = env_.get();
#if ROCKSDB_MAJOR >= 10
  std::unique_ptr<rocksdb::DB> db;
#else
  rocksdb::DB* db = nullptr;
#endif
  rocksdb::Status status;
  do {
    status = rocksdb::DB::Open(options, path, families, &handles_, &db);
  } while (logs->Excuse(status));
  // NOLINTNEXTLINE(performance-move-const-arg): a newer RocksDB gives a unique_ptr.
  db_ = std::unique_ptr<rocksdb::DB>(std::move(db));
  for (const std::string& name : logs->TakeExcused()) {
    if (status.ok()) LogInfo("passed over a log whose writes are all in tables", {{"file", name}});
  }
  if (guard->lost()) return absl::DataLossError(LostLogGuard::kLost);
  // A file that is missing shows as any of these.
  if (status.IsInvalidArgument() || status.IsNotFound() || status.IsPathNotFound()) {
    return absl::DataLossError(status.ToString());
  }
  return FromRocksDb(status);
}

Database::~Database() {
  const bool flushes = reclaimer_ && !failed_ && !disk_is_full();
  reclaimer_.reset();
  headroom_.reset();
  // A failed write leaves them with snapshots, which must not outlive the database.
  spaces_.clear();
  // With nothing left in the log, the next start has nothing to replay.
  if (flushes) db_->Flush({}, handles_);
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
    NamespaceState& space = spaces_.try_emplace(name, tables_, name).first->second;
    PROMISED_RETURN_IF_ERROR(space.Load(header));
    buffer_bytes_ += space.buffer_bytes();
  }
  return absl::OkStatus();
}

std::vector<StoredNamespace> Database::ScanNamespaces(const std::string& first, std::size_t limit) {
  std::vector<StoredNamespace> page;
  MutexLock lock(mutex_);
  for (auto at = spaces_.lower_bound(first); at != spaces_.end() && page.size() < limit; ++at) {
    lock.unlock();
    if (engine::Header header = at->second.header(); header.commits > 0) {
      page.push_back({at->first, std::move(header)});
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

std::unique_ptr<StoreSnapshot> Database::Read(const std::string& name, AsOf as_of) {
  MutexLock lock(mutex_);
  const auto found = spaces_.find(name);
  if (found == spaces_.end()) return NamespaceState(tables_, name).Read(as_of, shared_from_this());
  lock.unlock();
  return found->second.Read(as_of, shared_from_this());
}

class Database::Ticket final : public StagedCommit {
 public:
  Ticket(std::shared_ptr<Database> database, std::uint64_t number)
      : database_(std::move(database)), number_(number) {}

  [[nodiscard]] bool decided() const override { return database_->decided_ >= number_; }
  absl::Status AwaitDurable() override { return database_->AwaitDurable(number_); }

 private:
  const std::shared_ptr<Database> database_;
  const std::uint64_t number_;
};

NamespaceState& Database::SpaceOf(const std::string& name) {
  const MutexLock lock(mutex_);
  return spaces_.try_emplace(name, tables_, name).first->second;
}

std::shared_ptr<StagedCommit> Database::Stage(const std::string& name,
                                              std::shared_ptr<const engine::Changes> changes) {
  NamespaceState& space = SpaceOf(name);
  space.Stage(std::move(changes));
  const MutexLock queue_lock(queue_mutex_);
  queue_.push_back(&space);
  return std::make_shared<Ticket>(shared_from_this(), ++staged_);
}

bool Database::IsLarge(const engine::Changes& changes) {
  // A settled promise has a key for its id, and one in the index for its parent and for each tag.
  std::size_t keys = changes.pending.size();
  for (const auto* records : {&changes.settled, &changes.amended, &changes.dropped}) {
    for (const engine::Record& record : *records) {
      keys += (record.has_parent() ? 2 : 1) + (record.tags() ? record.tags()->size() : 0);
    }
  }
  return keys > kMostKeysAtOnce;
}

absl::Status Database::Commit(const std::string& name, const engine::Changes& changes) {
  const std::shared_ptr<const engine::Changes> borrowed(std::shared_ptr<void>(), &changes);
  if (!IsLarge(changes)) return Stage(name, borrowed)->AwaitDurable();
  const ThreadPool::LongTask long_task;
  NamespaceState& space = SpaceOf(name);
  PROMISED_RETURN_IF_ERROR(SetApart(space));
  space.Stage(borrowed);
  absl::Status status = WriteApart(space);
  // Its journal buffer then has a commit that the database may never get.
  if (!status.ok()) failed_ = true;
  space.apart = !status.ok();
  return status;
}

absl::Status Database::SetApart(NamespaceState& space) {
  MutexLock lock(queue_mutex_);
  const std::uint64_t latest = staged_;
  lock.unlock();
  PROMISED_RETURN_IF_ERROR(AwaitDurable(latest));
  lock.lock();
  // A writer may be making a checkpoint of it.
  while (has_writer_) group_written_.Wait(queue_mutex_);
  PROMISED_RETURN_IF_ERROR(failure_);
  if (failed_) return absl::UnavailableError("an earlier write failed");
  space.apart = true;
  buffer_bytes_ -= space.buffer_bytes();
  return absl::OkStatus();
}

absl::Status Database::WriteApart(NamespaceState& space) {
  rocksdb::WriteBatch batch;
  PROMISED_ASSIGN_OR_RETURN(
      const NamespaceState::Drops drops,
      space.BeginWrite(std::make_shared<rocksdb::ManagedSnapshot>(db_.get()), true, batch));
  if (drops == NamespaceState::Drops::kNone) {
    reclaimer_->AddJournalNote(batch);
  } else {
    reclaimer_->AddNotes(drops == NamespaceState::Drops::kDeleted, batch);
  }
  // The copies and the pieces each go to a log and to a table. If the disk fills or the server
  // dies between two pieces, the database opens only once it has written them all again.
  const std::size_t size = batch.GetDataSize();
  const auto room = headroom_ ? headroom_->TakeMore(2 * size, 4 * size) : nullptr;
  const auto write = [this](rocksdb::WriteBatch& piece) { return Write(piece); };
  PROMISED_RETURN_IF_ERROR(room ? WriteInPieces(tables_, space.keys(), batch, write)
                                : Write(batch));
  space.EndWrite();
  return absl::OkStatus();
}

absl::Status Database::AwaitDurable(std::uint64_t ticket) {
  MutexLock lock(queue_mutex_);
  while (has_writer_ && decided_ < ticket) group_written_.Wait(queue_mutex_);
  if (decided_ < ticket) {
    has_writer_ = true;
    const std::uint64_t last = staged_;
    std::vector<NamespaceState*> spaces = std::exchange(queue_, {});
    absl::Status status = failure_;
    lock.unlock();
    if (status.ok()) status = WriteGroup(std::move(spaces));
    // The journal buffers then have commits that the database may never get.
    if (!status.ok()) failed_ = true;
    lock.lock();
    if (status.ok()) durable_ = last;
    failure_ = std::move(status);
    decided_ = last;
    has_writer_ = false;
    group_written_.NotifyAll();
  }
  return ticket <= durable_ ? absl::OkStatus() : failure_;
}

absl::Status Database::WriteGroup(std::vector<NamespaceState*> spaces) {
  const NamespaceState* largest =
      buffer_bytes_ > kAllBuffersBytes ? spaces.emplace_back(&LargestBuffer()) : nullptr;
  std::ranges::sort(spaces);
  spaces.erase(std::unique(spaces.begin(), spaces.end()), spaces.end());

  const auto before = std::make_shared<rocksdb::ManagedSnapshot>(db_.get());
  rocksdb::WriteBatch batch(batch_room_);
  NamespaceState::Drops drops = NamespaceState::Drops::kNone;
  for (NamespaceState* space : spaces) {
    buffer_bytes_ -= space->buffer_bytes();
    PROMISED_ASSIGN_OR_RETURN(const auto own, space->BeginWrite(before, space == largest, batch));
    drops = std::max(drops, own);
  }
  if (drops != NamespaceState::Drops::kNone) {
    reclaimer_->AddNotes(drops == NamespaceState::Drops::kDeleted, batch);
  }
  batch_room_ = std::min(2 * batch.GetDataSize(), kMostBatchRoom);
  if (batch.Count() > 0) PROMISED_RETURN_IF_ERROR(Write(batch));
  for (NamespaceState* space : spaces) {
    space->EndWrite();
    buffer_bytes_ += space->buffer_bytes();
  }
  return absl::OkStatus();
}

NamespaceState& Database::LargestBuffer() {
  const MutexLock lock(mutex_);
  const auto size = [](const auto& entry) {
    return entry.second.apart ? 0 : entry.second.buffer_bytes();
  };
  return std::ranges::max_element(spaces_, {}, size)->second;
}

absl::Status Database::Write(rocksdb::WriteBatch& batch) {
  if (failed_) return absl::UnavailableError("an earlier write failed");
  rocksdb::WriteOptions options;
  options.sync = true;
  absl::Status status = headroom_ ? headroom_->BeforeWrite(batch.GetDataSize()) : absl::OkStatus();
  if (status.ok()) status = FromRocksDb(db_->Write(options, &batch));
  (status.ok() ? written_ : failed_) = true;
  return status;
}

}  // namespace promised::server::rocks
