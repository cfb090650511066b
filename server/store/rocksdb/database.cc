#include "server/store/rocksdb/database.h"

#include <algorithm>
#include <filesystem>
#include <utility>

#include "core/checks/status_macros.h"
#include "server/store/rocksdb/options.h"

namespace promised::server::rocks {
namespace {

constexpr std::size_t kAllBuffersBytes = 2 * NamespaceState::kBufferBytes;
constexpr std::size_t kMostBatchRoom = api::kMiB;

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
  // A failed write leaves them with snapshots, which must not outlive the database.
  spaces_.clear();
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

std::shared_ptr<StagedCommit> Database::Stage(const std::string& name,
                                              std::shared_ptr<const engine::Changes> changes) {
  MutexLock lock(mutex_);
  NamespaceState& space = spaces_.try_emplace(name, tables_, name).first->second;
  lock.unlock();
  space.Stage(std::move(changes));
  const MutexLock queue_lock(queue_mutex_);
  queue_.push_back(&space);
  return std::make_shared<Ticket>(shared_from_this(), ++staged_);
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
  return std::ranges::max_element(spaces_, {},
                                  [](const auto& entry) { return entry.second.buffer_bytes(); })
      ->second;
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
