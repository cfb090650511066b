#include "server/store/rocksdb/rocksdb_store.h"

#include <array>
#include <atomic>
#include <chrono>
#include <cstdio>
#include <mutex>
#include <utility>

#include "absl/strings/str_cat.h"
#include "proto/status_macros.h"
#include "proto/text.h"
#include "rocksdb/cache.h"
#include "rocksdb/filter_policy.h"
#include "rocksdb/listener.h"
#include "rocksdb/table.h"
#include "server/log.h"
#include "server/store/rocksdb/data_folder.h"
#include "server/store/rocksdb/rocksdb_tables.h"

namespace promised::server {
namespace {

constexpr std::size_t kMiB = std::size_t{1} << 20;

// RocksDB's errors go to our log. It then keeps no log file of its own, which
// it would rotate even in a folder that it goes on to refuse.
class ErrorLogger final : public rocksdb::Logger {
 public:
  ErrorLogger() : Logger(rocksdb::ERROR_LEVEL) {}
  void LogHeader(const char*, va_list) override {}
  using Logger::Logv;
  void Logv(const char* format, va_list arguments) override {
    std::array<char, 1024> line{};
    std::vsnprintf(line.data(), line.size(), format, arguments);
    LogError(absl::StrCat("RocksDB: ", line.data()));
  }
};

// A failed write may or may not be in the log. Only reopening settles which, so
// RocksDB must not resume by itself.
class NoResuming final : public rocksdb::EventListener {
 public:
  void OnErrorRecoveryBegin(rocksdb::BackgroundErrorReason, rocksdb::Status,
                            bool* resume) override {
    *resume = false;
  }
};

rocksdb::DBOptions DatabaseOptions(bool create, rocksdb::Env* env) {
  rocksdb::DBOptions options;
  if (env != nullptr) options.env = env;
  options.create_if_missing = options.create_missing_column_families = create;
  // The default stops quietly at a damaged log record, and drops all after it.
  // This allows only a last record that a crash cut short.
  options.wal_recovery_mode = rocksdb::WALRecoveryMode::kTolerateCorruptedTailRecords;
  options.track_and_verify_wals_in_manifest = true;
  options.max_bgerror_resume_count = 0;
  options.listeners.push_back(std::make_shared<NoResuming>());
  options.info_log = std::make_shared<ErrorLogger>();
  options.max_total_wal_size = 128 * kMiB;  // Bounds the replay after a crash.
  options.max_manifest_file_size = 16 * kMiB;
  options.max_open_files = 512;
  options.stats_dump_period_sec = options.stats_persist_period_sec = 0;
  return options;
}

std::vector<rocksdb::ColumnFamilyDescriptor> Families() {
  rocksdb::BlockBasedTableOptions table;
  table.block_cache = rocksdb::NewLRUCache(128 * kMiB, 2);
  table.filter_policy.reset(rocksdb::NewBloomFilterPolicy(10));
  // Otherwise memory grows with the number of promises kept.
  table.cache_index_and_filter_blocks = true;
  rocksdb::ColumnFamilyOptions options;
  options.table_factory.reset(rocksdb::NewBlockBasedTableFactory(table));
  options.compression = rocksdb::kLZ4Compression;
  options.level_compaction_dynamic_level_bytes = true;
  options.write_buffer_size = 32 * kMiB;
  options.target_file_size_base = 32 * kMiB;
  options.max_bytes_for_level_base = 128 * kMiB;
  rocksdb::ColumnFamilyOptions ids = options;
  // Nearly every create looks for an id that is not there.
  ids.memtable_whole_key_filtering = true;
  ids.memtable_prefix_bloom_size_ratio = 0.05;
  return {{rocksdb::kDefaultColumnFamilyName, options}, {"pending", options}, {"ids", ids}};
}

// RocksDB always leaves a log, but does not miss one that was deleted with the
// latest writes in it.
bool HasLog(const std::filesystem::path& folder) {
  std::error_code error;
  for (const auto& entry : std::filesystem::directory_iterator(folder, error)) {
    if (entry.path().extension() == ".log") return true;
  }
  return false;
}

// An open database. Snapshots share it, and the last of them closes it.
class Database {
 public:
  Database() = default;
  Database(const Database&) = delete;
  Database& operator=(const Database&) = delete;

  ~Database() {
    // With nothing left in the log, the next start has none to replay or doubt.
    if (db_ && !failed) db_->Flush({}, handles_);
    for (rocksdb::ColumnFamilyHandle* handle : handles_) db_->DestroyColumnFamilyHandle(handle);
  }

  rocksdb::Status Open(const DataFolder& folder, rocksdb::Env* env) {
    if (!folder.is_new() && !HasLog(folder.path())) {
      return rocksdb::Status::Corruption("its write-ahead log, a file named *.log, is missing");
    }
    rocksdb::DB* db = nullptr;
    rocksdb::Status status = rocksdb::DB::Open(DatabaseOptions(folder.is_new(), env), folder.path(),
                                               Families(), &handles_, &db);
    db_.reset(db);
    return status;
  }

  [[nodiscard]] RocksDbTables tables() const {
    return {db_.get(), handles_[0], handles_[1], handles_[2]};
  }

  std::atomic<bool> failed = false;

 private:
  std::unique_ptr<rocksdb::DB> db_;
  std::vector<rocksdb::ColumnFamilyHandle*> handles_;
};

class RocksDbTransaction final : public Transaction {
 public:
  RocksDbTransaction(Database& database, std::string name, std::unique_ptr<Snapshot> snapshot,
                     Time now)
      : database_(database), name_(std::move(name)), snapshot_(std::move(snapshot)), now_(now) {}

  [[nodiscard]] Snapshot& snapshot() override { return *snapshot_; }
  [[nodiscard]] Time now() const override { return now_; }

  absl::Status Commit(const engine::Changes& changes) override {
    const RocksDbTables tables = database_.tables();
    PROMISED_ASSIGN_OR_RETURN(auto batch, WritesFor(tables, name_, *snapshot_, changes));
    if (database_.failed) return absl::UnavailableError("an earlier write failed");
    rocksdb::WriteOptions options;
    options.sync = true;
    const rocksdb::Status status = tables.db->Write(options, &batch);
    if (!status.ok()) database_.failed = true;
    return FromRocksDb(status);
  }

 private:
  Database& database_;  // Kept open by the snapshot.
  const std::string name_;
  const std::unique_ptr<Snapshot> snapshot_;
  const Time now_;
};

class RocksDbStore final : public Store {
 public:
  RocksDbStore(std::unique_ptr<DataFolder> folder, std::shared_ptr<Database> database, Clock clock,
               rocksdb::Env* env)
      : folder_(std::move(folder)),
        clock_(std::move(clock)),
        env_(env),
        database_(std::move(database)) {}

  [[nodiscard]] std::string_view kind() const override { return "rocksdb"; }

  absl::StatusOr<std::vector<std::string>> ListNamespaces() override {
    PROMISED_ASSIGN_OR_RETURN(auto database, Acquire());
    return server::ListNamespaces(database->tables());
  }

  absl::StatusOr<std::unique_ptr<Snapshot>> Read(const std::string& name) override {
    PROMISED_ASSIGN_OR_RETURN(auto database, Acquire());
    return ReadNamespace(database->tables(), name, database);
  }

  absl::StatusOr<std::unique_ptr<Transaction>> Begin(const std::string& name) override {
    PROMISED_ASSIGN_OR_RETURN(auto database, Acquire());
    PROMISED_ASSIGN_OR_RETURN(auto snapshot, ReadNamespace(database->tables(), name, database));
    return std::make_unique<RocksDbTransaction>(*database, name, std::move(snapshot), clock_());
  }

 private:
  static constexpr std::chrono::milliseconds kReopenInterval{200};

  // The database, reopened first if a write to it has failed.
  absl::StatusOr<std::shared_ptr<Database>> Acquire() {
    const std::lock_guard lock(mutex_);
    if (database_ && !database_->failed) return database_;
    if (database_.use_count() > 1) return absl::UnavailableError("reopening after a failed write");
    database_.reset();
    if (const Time now = clock_(); now >= tried_at_ && now < tried_at_ + kReopenInterval) {
      return why_closed_;
    }
    auto database = std::make_shared<Database>();
    why_closed_ = FromRocksDb(database->Open(*folder_, env_));
    if (why_closed_.ok()) return database_ = std::move(database);
    tried_at_ = clock_();
    return why_closed_;
  }

  const std::unique_ptr<DataFolder> folder_;
  const Clock clock_;
  rocksdb::Env* const env_;

  std::mutex mutex_;  // Guards the rest.
  std::shared_ptr<Database> database_;
  Time tried_at_;
  absl::Status why_closed_;
};

}  // namespace

absl::StatusOr<std::unique_ptr<Store>> OpenRocksDbStore(const std::filesystem::path& folder,
                                                        Clock clock, rocksdb::Env* env) {
  PROMISED_ASSIGN_OR_RETURN(auto locked, DataFolder::Open(folder));
  auto database = std::make_shared<Database>();
  if (const rocksdb::Status status = database->Open(*locked, env); !status.ok()) {
    // A file that is missing shows as any of these.
    const bool damaged = status.IsCorruption() || status.IsInvalidArgument() ||
                         status.IsNotFound() || status.IsPathNotFound();
    return absl::FailedPreconditionError(
        absl::StrCat("data folder ", api::Quote(folder.string()),
                     damaged ? " is damaged; restore it from a backup. " : " cannot be opened. ",
                     "The store says: ", status.ToString()));
  }
  PROMISED_RETURN_IF_ERROR(locked->MarkMade());
  return std::make_unique<RocksDbStore>(std::move(locked), std::move(database), std::move(clock),
                                        env);
}

}  // namespace promised::server
