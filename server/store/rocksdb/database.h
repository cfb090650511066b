#pragma once

#include <atomic>
#include <cstddef>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "core/checks/mutex.h"
#include "server/store/rocksdb/data_folder.h"
#include "server/store/rocksdb/headroom.h"
#include "server/store/rocksdb/layout.h"
#include "server/store/rocksdb/namespace_state.h"
#include "server/store/rocksdb/reclaimer.h"
#include "server/store/store.h"

namespace promised::server::rocks {

// An open database and its namespaces. Snapshots and staged commits share it, and the last of them
// closes it. Thread-safe.
//
// A staged commit stays in memory until some thread waits for it. That thread then writes and syncs
// all that is staged as one batch. So RocksDB never holds a write that is not synced, and a power
// cut can leave no gap between two of its logs.
class Database : public std::enable_shared_from_this<Database> {
 public:
  // DATA_LOSS if the folder is damaged. Otherwise the folder is marked as of the current format.
  // With no `headroom` the disk is full, and tables are written only to free space.
  static absl::StatusOr<std::shared_ptr<Database>> Open(DataFolder& folder, rocksdb::Env* env,
                                                        int max_open_files,
                                                        std::unique_ptr<Headroom> headroom);
  Database() = default;
  Database(const Database&) = delete;
  Database& operator=(const Database&) = delete;
  ~Database();

  // After a failed write, only opening the folder again tells what it holds.
  [[nodiscard]] bool failed() const { return failed_; }
  [[nodiscard]] bool disk_is_full() const { return headroom_ == nullptr; }

  [[nodiscard]] std::vector<StoredNamespace> ScanNamespaces(const std::string& first,
                                                            std::size_t limit);
  // Syncs a write that changes nothing, unless another has been synced since the last call.
  absl::Status Probe();
  [[nodiscard]] std::unique_ptr<StoreSnapshot> Read(const std::string& name, AsOf as_of);
  // Takes a namespace's next commit. If that NeedsCheckpoint, it must be decided before the next is
  // staged. The result keeps the database open.
  [[nodiscard]] std::shared_ptr<StagedCommit> Stage(const std::string& name,
                                                    std::shared_ptr<const engine::Changes> changes);
  // Takes a namespace's next commit, and waits until it is durable.
  absl::Status Commit(const std::string& name, const engine::Changes& changes);
  // Whether a commit would hold up other namespaces for long, so that it must not be staged. Commit
  // builds such a one on the caller's thread, and writes it in pieces.
  [[nodiscard]] static bool IsLarge(const engine::Changes& changes);

 private:
  class Ticket;

  absl::Status OpenRocksDb(const std::string& path, rocksdb::DBOptions options,
                           const std::vector<rocksdb::ColumnFamilyDescriptor>& families);
  absl::Status LoadNamespaces();
  NamespaceState& SpaceOf(const std::string& name);
  absl::Status AwaitDurable(std::uint64_t ticket);
  // Makes all that these namespaces have staged durable, in one synced write.
  absl::Status WriteGroup(std::vector<NamespaceState*> spaces);
  // Takes a namespace from the writer, once all that it has staged is durable.
  absl::Status SetApart(NamespaceState& space);
  absl::Status WriteApart(NamespaceState& space);
  NamespaceState& LargestBuffer();
  absl::Status Write(rocksdb::WriteBatch& batch);

  std::unique_ptr<Headroom> headroom_;
  std::atomic<bool> failed_ = false;
  std::unique_ptr<rocksdb::Env> env_;
  std::unique_ptr<rocksdb::DB> db_;
  std::vector<rocksdb::ColumnFamilyHandle*> handles_;
  Tables tables_;
  std::atomic<bool> written_ = false;
  std::optional<Reclaimer> reclaimer_;  // Set once the database is open.

  Mutex mutex_;
  // Nothing is removed, so a reference to an entry stays valid without the lock.
  std::map<std::string, NamespaceState> spaces_ ABSL_GUARDED_BY(mutex_);

  // Staged commits are numbered from 1. One of the threads that wait for them is the writer.
  Mutex queue_mutex_;
  CondVar group_written_;
  std::vector<NamespaceState*> queue_ ABSL_GUARDED_BY(queue_mutex_);
  std::uint64_t staged_ ABSL_GUARDED_BY(queue_mutex_) = 0;
  std::uint64_t durable_ ABSL_GUARDED_BY(queue_mutex_) = 0;
  std::atomic<std::uint64_t> decided_ = 0;
  bool has_writer_ ABSL_GUARDED_BY(queue_mutex_) = false;
  absl::Status failure_ ABSL_GUARDED_BY(queue_mutex_);

  // These belong to the writer.
  std::size_t buffer_bytes_ = 0;  // Of all namespaces.
  std::size_t batch_room_ = 0;  // The next batch is likely to fit in this, and so not to be copied.
};

}  // namespace promised::server::rocks
