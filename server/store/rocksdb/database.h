#pragma once

#include <atomic>
#include <cstddef>
#include <map>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "server/store/rocksdb/data_folder.h"
#include "server/store/rocksdb/journal_buffer.h"
#include "server/store/rocksdb/layout.h"
#include "server/store/store.h"

namespace promised::server::rocks {

// An open database and the tails of its namespaces. Snapshots share it, and the
// last of them closes it. Thread-safe.
class Database : public std::enable_shared_from_this<Database> {
 public:
  // DATA_LOSS if the folder is damaged.
  static absl::StatusOr<std::shared_ptr<Database>> Open(const DataFolder& folder,
                                                        rocksdb::Env* env);
  Database() = default;
  Database(const Database&) = delete;
  Database& operator=(const Database&) = delete;
  ~Database();

  // After a failed write, only opening the folder again tells what it holds.
  [[nodiscard]] bool failed() const { return failed_; }

  [[nodiscard]] std::vector<std::string> ListNamespaces();
  [[nodiscard]] std::unique_ptr<Snapshot> Read(const std::string& name);
  // `before` shows the namespace's latest commit.
  absl::Status Commit(const std::string& name, Snapshot& before, const engine::Changes& changes);

 private:
  struct Space {
    explicit Space(const std::string& name) : keys(name) {}

    const Keys keys;
    std::atomic<std::size_t> tail_bytes = 0;
    // Guards the rest. It is held through a write, so that they always match the
    // database for whoever takes a snapshot.
    std::mutex mutex;
    engine::Header header;
    Revision in_history = 0;  // Later settlements are in the journal only.
    std::shared_ptr<Tail> tail = std::make_shared<Tail>(header);
  };

  absl::Status LoadNamespaces();
  absl::Status LoadJournal(Space& space);
  // These need the space's lock. The last two add to `batch`.
  void Grow(Space& space, std::size_t bytes);
  absl::Status ExtendHistory(Space& space, const engine::Changes& last, rocksdb::WriteBatch& batch);
  absl::Status Fold(Space& space, const engine::Changes& last, rocksdb::WriteBatch& batch);
  absl::Status FoldLargest();
  absl::Status Write(rocksdb::WriteBatch& batch);

  std::unique_ptr<rocksdb::DB> db_;
  std::vector<rocksdb::ColumnFamilyHandle*> handles_;
  Tables tables_;
  std::atomic<bool> failed_ = true;  // Until it is open.
  std::atomic<std::size_t> tail_bytes_ = 0;

  std::mutex mutex_;  // Guards the map, from which nothing is removed.
  std::map<std::string, Space> spaces_;
};

}  // namespace promised::server::rocks
