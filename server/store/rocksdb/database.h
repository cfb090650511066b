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
#include "server/store/rocksdb/journal_buffer.h"
#include "server/store/rocksdb/layout.h"
#include "server/store/rocksdb/reclaimer.h"
#include "server/store/store.h"

namespace promised::server::rocks {

// An open database and the journal buffers of its namespaces. Snapshots share it, and the last of
// them closes it. Thread-safe.
class Database : public std::enable_shared_from_this<Database> {
 public:
  // DATA_LOSS if the folder is damaged. Otherwise the folder is marked as of the current format.
  static absl::StatusOr<std::shared_ptr<Database>> Open(DataFolder& folder, rocksdb::Env* env,
                                                        int max_open_files);
  Database() = default;
  Database(const Database&) = delete;
  Database& operator=(const Database&) = delete;
  ~Database();

  // After a failed write, only opening the folder again tells what it holds.
  [[nodiscard]] bool failed() const { return failed_; }

  [[nodiscard]] std::vector<StoredNamespace> ScanNamespaces(const std::string& first,
                                                            std::size_t limit);
  // Syncs a write that changes nothing, unless another has been synced since the last call.
  absl::Status Probe();
  [[nodiscard]] std::unique_ptr<StoreSnapshot> Read(const std::string& name);
  // `before` shows the namespace's latest commit.
  absl::Status Commit(const std::string& name, StoreSnapshot& before,
                      const engine::Changes& changes);

 private:
  struct NamespaceState {
    explicit NamespaceState(const std::string& name) : keys(name) {}

    const Keys keys;
    std::atomic<std::size_t> buffer_bytes = 0;
    // It is held during a write, so that a snapshot always sees these fields and the database at
    // the same commit.
    Mutex mutex;
    engine::Header header ABSL_GUARDED_BY(mutex);
    Revision in_history ABSL_GUARDED_BY(mutex) = 0;  // Later settlements are in the journal only.
    std::shared_ptr<JournalBuffer> buffer ABSL_GUARDED_BY(mutex) =
        std::make_shared<JournalBuffer>(header);
  };

  absl::Status LoadNamespaces();
  absl::Status LoadJournal(NamespaceState& space) ABSL_EXCLUSIVE_LOCKS_REQUIRED(space.mutex);
  TableReader::Next LoadJournalEntry(NamespaceState& space, std::string_view entry)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(space.mutex);
  void Grow(NamespaceState& space, std::size_t bytes) ABSL_EXCLUSIVE_LOCKS_REQUIRED(space.mutex);
  // These two add to `batch`, and Checkpoint also writes it.
  absl::Status ExtendHistory(NamespaceState& space, const engine::Changes& last,
                             rocksdb::WriteBatch& batch) ABSL_EXCLUSIVE_LOCKS_REQUIRED(space.mutex);
  absl::Status Checkpoint(NamespaceState& space, const engine::Changes& last,
                          rocksdb::WriteBatch& batch) ABSL_EXCLUSIVE_LOCKS_REQUIRED(space.mutex);
  absl::Status CheckpointLargest();
  absl::Status Write(rocksdb::WriteBatch& batch);

  std::unique_ptr<rocksdb::DB> db_;
  std::vector<rocksdb::ColumnFamilyHandle*> handles_;
  Tables tables_;
  std::atomic<bool> failed_ = true;  // Until it is open.
  std::atomic<std::size_t> buffer_bytes_ = 0;
  std::atomic<bool> written_ = false;
  std::optional<Reclaimer> reclaimer_;

  Mutex mutex_;
  // Nothing is removed, so a reference to an entry stays valid without the lock.
  std::map<std::string, NamespaceState> spaces_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace promised::server::rocks
