#pragma once

// Frees the disk space of dropped promises. RocksDB flushes and compacts only as new writes fill
// it, so on a quiet server that space would stay taken.

#include <atomic>
#include <cstdint>
#include <map>
#include <string>
#include <thread>
#include <vector>

#include "core/checks/mutex.h"
#include "core/engine/record.h"
#include "server/store/rocksdb/layout.h"

namespace promised::server::rocks {

// Thread-safe. The database must outlive it.
class Reclaimer {
 public:
  explicit Reclaimer(const Tables& tables);
  ~Reclaimer();

  void OnDropped(const Keys& keys, const std::vector<engine::Record>& dropped);

 private:
  struct Range {
    std::string first;
    std::string last;
  };

  void Run();
  void Extend(const Keys& keys, Table table, std::uint64_t number)
      ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  [[nodiscard]] std::uint64_t StoredBytes() const;
  void Compact(rocksdb::ColumnFamilyHandle* family, const Range* range);

  const Tables tables_;
  const std::vector<rocksdb::ColumnFamilyHandle*> families_;

  Mutex mutex_;
  // Estimates of what has been dropped and not freed: in all, and within `ranges_`.
  std::uint64_t garbage_ ABSL_GUARDED_BY(mutex_) = 0;
  std::uint64_t ranged_garbage_ ABSL_GUARDED_BY(mutex_) = 0;
  // The keys of dropped bodies and inputs, for each table of each namespace.
  std::map<std::string, Range> ranges_ ABSL_GUARDED_BY(mutex_);

  std::atomic<bool> cancelled_ = false;
  StopFlag stop_;
  std::thread thread_;
};

}  // namespace promised::server::rocks
