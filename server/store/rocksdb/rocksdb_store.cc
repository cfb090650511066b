#include "server/store/rocksdb/rocksdb_store.h"

#include <cerrno>
#include <chrono>
#include <system_error>
#include <utility>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "core/checks/mutex.h"
#include "core/checks/status_macros.h"
#include "proto/text/text.h"
#include "server/store/rocksdb/data_folder.h"
#include "server/store/rocksdb/database.h"

namespace promised::server {
namespace {

using rocks::Database;

// Anyone may be told this.
constexpr const char* kDiskIsFull =
    "the disk is full (No space left on device), so only reads, cancels and deletions are served; "
    "delete promises, or free space in another way";

absl::StatusOr<std::shared_ptr<Database>> OpenDatabase(DataFolder& folder, rocksdb::Env* env,
                                                       int max_open_files,
                                                       std::unique_ptr<rocks::Headroom> headroom) {
  if (headroom) {
    auto database = Database::Open(folder, env, max_open_files, std::move(headroom));
    const auto failed_with = [&](int error) {
      return absl::StrContains(database.status().message(), std::generic_category().message(error));
    };
    if (!failed_with(ENOSPC) && !failed_with(EDQUOT)) return database;
  }
  return Database::Open(folder, env, max_open_files, nullptr);
}

class RocksDbTransaction final : public Transaction {
 public:
  RocksDbTransaction(Database& database, std::string name, std::unique_ptr<StoreSnapshot> snapshot,
                     Time now)
      : database_(database), name_(std::move(name)), snapshot_(std::move(snapshot)), now_(now) {}

  [[nodiscard]] StoreSnapshot& snapshot() override { return *snapshot_; }
  [[nodiscard]] Time now() const override { return now_; }
  [[nodiscard]] absl::Status CheckRoom() const override {
    return database_.disk_is_full() ? absl::UnavailableError(kDiskIsFull) : absl::OkStatus();
  }

  absl::Status Commit(const engine::Changes& changes) override {
    return database_.Commit(name_, changes);
  }

  absl::StatusOr<std::shared_ptr<StagedCommit>> Stage(
      const std::shared_ptr<const engine::Changes>& changes) override {
    if (rocks::NeedsCheckpoint(*changes) || Database::IsLarge(*changes)) {
      return Transaction::Stage(changes);
    }
    return database_.Stage(name_, changes);
  }

 private:
  Database& database_;  // Kept open by the snapshot.
  const std::string name_;
  const std::unique_ptr<StoreSnapshot> snapshot_;
  const Time now_;
};

class RocksDbStore final : public Store {
 public:
  RocksDbStore(std::unique_ptr<DataFolder> folder, std::shared_ptr<Database> database, Clock clock,
               rocksdb::Env* env, int max_open_files)
      : folder_(std::move(folder)),
        clock_(std::move(clock)),
        env_(env),
        max_open_files_(max_open_files),
        database_(std::move(database)) {}

  [[nodiscard]] std::string_view kind() const override { return "rocksdb"; }
  [[nodiscard]] bool is_shared() const override { return false; }

  absl::StatusOr<std::vector<StoredNamespace>> ScanNamespaces(const std::string& first,
                                                              std::size_t limit) override {
    PROMISED_ASSIGN_OR_RETURN(auto database, Acquire());
    return database->ScanNamespaces(first, limit);
  }

  absl::StatusOr<Time> Probe() override {
    PROMISED_ASSIGN_OR_RETURN(auto database, Acquire());
    if (database->disk_is_full()) return absl::FailedPreconditionError(kDiskIsFull);
    PROMISED_RETURN_IF_ERROR(database->Probe());
    return clock_();
  }

  absl::Status MayKeepSnapshots() override { return Acquire().status(); }

  absl::StatusOr<std::unique_ptr<StoreSnapshot>> Read(const std::string& name) override {
    PROMISED_ASSIGN_OR_RETURN(auto database, Acquire());
    return database->Read(name, rocks::AsOf::kDurable);
  }

  absl::StatusOr<std::unique_ptr<Transaction>> Begin(const std::string& name,
                                                     const PrefetchHint&) override {
    PROMISED_ASSIGN_OR_RETURN(auto database, Acquire());
    return std::make_unique<RocksDbTransaction>(
        *database, name, database->Read(name, rocks::AsOf::kStaged), clock_());
  }

 private:
  static constexpr std::chrono::milliseconds kReopenInterval{200};

  // The database, reopened first if a write to it has failed, or if a full disk has room again.
  absl::StatusOr<std::shared_ptr<Database>> Acquire() {
    const MutexLock lock(mutex_);
    const bool works = database_ && !database_->failed();
    if (works && (!database_->disk_is_full() || database_.use_count() > 1)) return database_;
    if (database_.use_count() > 1) return absl::UnavailableError("reopening after a failed write");
    if (!works) database_.reset();
    if (const Time now = clock_(); now >= tried_at_ && now < tried_at_ + kReopenInterval) {
      if (works) return database_;
      return why_closed_;
    }
    std::unique_ptr<rocks::Headroom> headroom = rocks::Headroom::Take(folder_->path());
    if (headroom || !works) {
      database_.reset();
      const auto opened = OpenDatabase(*folder_, env_, max_open_files_, std::move(headroom));
      database_ = opened.value_or(nullptr);
      why_closed_ = opened.ok() ? absl::UnavailableError(kDiskIsFull) : opened.status();
    }
    if (!database_ || database_->disk_is_full()) tried_at_ = clock_();
    if (!database_) return why_closed_;
    return database_;
  }

  const std::unique_ptr<DataFolder> folder_;
  const Clock clock_;
  rocksdb::Env* const env_;
  const int max_open_files_;

  Mutex mutex_;
  std::shared_ptr<Database> database_ ABSL_GUARDED_BY(mutex_);
  Time tried_at_ ABSL_GUARDED_BY(mutex_);
  absl::Status why_closed_ ABSL_GUARDED_BY(mutex_) = absl::UnavailableError(kDiskIsFull);
};

}  // namespace

absl::StatusOr<std::unique_ptr<Store>> OpenRocksDbStore(const std::filesystem::path& folder,
                                                        Clock clock, rocksdb::Env* env,
                                                        int max_open_files, TestClock test_clock) {
  PROMISED_ASSIGN_OR_RETURN(auto locked, DataFolder::Open(folder));
  PROMISED_RETURN_IF_ERROR(locked->NoteClock(test_clock));
  absl::StatusOr<std::shared_ptr<Database>> database =
      OpenDatabase(*locked, env, max_open_files, rocks::Headroom::Take(folder));
  if (!database.ok()) {
    return absl::FailedPreconditionError(
        absl::StrCat("data folder ", api::Quote(folder.string()),
                     absl::IsDataLoss(database.status()) ? " is damaged; restore it from a backup. "
                                                         : " cannot be opened. ",
                     "The store says: ", database.status().message()));
  }
  return std::make_unique<RocksDbStore>(std::move(locked), *std::move(database), std::move(clock),
                                        env, max_open_files);
}

}  // namespace promised::server
