#include "server/store/rocksdb/options.h"

#include <algorithm>
#include <array>
#include <cstdio>
#include <memory>
#include <utility>

#include "proto/rules/limits.h"
#include "rocksdb/cache.h"
#include "rocksdb/filter_policy.h"
#include "rocksdb/listener.h"
#include "rocksdb/sst_partitioner.h"
#include "rocksdb/table.h"
#include "server/runtime/log.h"
#include "server/store/rocksdb/layout.h"

#if __has_include("rocksdb/advanced_cache.h")
#include "rocksdb/advanced_cache.h"
#endif

namespace promised::server::rocks {
namespace {

using api::kMiB;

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
    LogError("RocksDB reports an error", {{"error", line.data()}});
  }
};

// A failed write may or may not be in the log. Only reopening settles which, so
// RocksDB must not resume by itself.
class NoResuming final : public rocksdb::EventListener {
 public:
  explicit NoResuming(std::atomic<bool>& failed) : failed_(failed) {}

  // After a failed compaction RocksDB takes writes and flushes none, until they hang for good.
  void OnBackgroundError(rocksdb::BackgroundErrorReason reason, rocksdb::Status*) override {
    if (reason == rocksdb::BackgroundErrorReason::kCompaction) failed_ = true;
  }
  void OnErrorRecoveryBegin(rocksdb::BackgroundErrorReason, rocksdb::Status,
                            bool* resume) override {
    *resume = false;
  }

 private:
  std::atomic<bool>& failed_;
};

// RocksDB leaves the blocks of deleted tables in its cache until it needs their room. A small
// database that keeps changing would so fill the whole cache with them.
class CacheSizer final : public rocksdb::EventListener {
 public:
  static constexpr std::uint64_t kLeastBytes = 4 * kMiB;
  static constexpr std::uint64_t kMostBytes = 128 * kMiB;

  explicit CacheSizer(std::shared_ptr<rocksdb::Cache> cache) : cache_(std::move(cache)) {}

  void OnFlushCompleted(rocksdb::DB* db, const rocksdb::FlushJobInfo&) override { Resize(*db); }
  void OnCompactionCompleted(rocksdb::DB* db, const rocksdb::CompactionJobInfo&) override {
    Resize(*db);
  }

 private:
  void Resize(rocksdb::DB& db) {
    constexpr std::uint64_t kUsualCompression = 4;
    std::uint64_t live = 0;
    if (!db.GetAggregatedIntProperty(rocksdb::DB::Properties::kLiveSstFilesSize, &live)) return;
    cache_->SetCapacity(std::clamp(kUsualCompression * live, kLeastBytes, kMostBytes));
  }

  const std::shared_ptr<rocksdb::Cache> cache_;
};

// Ends a file of the default column family where its numbers leap. Retention deletes a namespace's
// oldest keys while commits add its newest, and to move one file with both down a level, RocksDB
// would rewrite all that lies between.
class CutAtGaps final : public rocksdb::SstPartitioner {
 public:
  [[nodiscard]] const char* Name() const override { return "CutAtGaps"; }
  bool CanDoTrivialMove(const rocksdb::Slice&, const rocksdb::Slice&) override { return true; }

  rocksdb::PartitionerResult ShouldPartition(const rocksdb::PartitionerRequest& request) override {
    const auto [previous_table, previous] = Split(request.prev_user_key->ToStringView());
    const auto [table, number] = Split(request.current_user_key->ToStringView());
    const std::uint64_t gap =
        table == previous_table ? number - previous : std::max(number, previous);
    return gap > kWideGap ? rocksdb::kRequired : rocksdb::kNotRequired;
  }

 private:
  static constexpr std::uint64_t kWideGap = 1 << 18;

  // Gives a key's table and namespace, and its revision or sequence number if it has one.
  static std::pair<std::string_view, std::uint64_t> Split(std::string_view key) {
    const std::string_view table = key.substr(0, key.find('\0') + 1);
    std::uint64_t number = 0;
    if (table.empty() || table[0] == kQueues || table[0] == kGroups ||
        !Decode(key.substr(table.size()), number))
      return {};
    return {table, table[0] == kHistory ? number * kBlockRevisions : number};
  }
};

class CutAtGapsFactory final : public rocksdb::SstPartitionerFactory {
 public:
  [[nodiscard]] const char* Name() const override { return "CutAtGapsFactory"; }
  [[nodiscard]] std::unique_ptr<rocksdb::SstPartitioner> CreatePartitioner(
      const rocksdb::SstPartitioner::Context&) const override {
    return std::make_unique<CutAtGaps>();
  }
};

// Newer releases let the manifest grow to a multiple of its first size, whatever its limit is.
void LetManifestNotGrow(auto& options) {
  if constexpr (requires { options.max_manifest_space_amp_pct; }) {
    options.max_manifest_space_amp_pct = 0;
  }
}

}  // namespace

rocksdb::DBOptions DatabaseOptions(bool create, rocksdb::Env* env, int max_open_files,
                                   std::atomic<bool>& failed) {
  rocksdb::DBOptions options;
  options.env = env;
  options.create_if_missing = options.create_missing_column_families = create;
  // The default stops quietly at a damaged log record, and drops all after it.
  // This allows only a last record that a crash cut short.
  options.wal_recovery_mode = rocksdb::WALRecoveryMode::kTolerateCorruptedTailRecords;
  options.track_and_verify_wals_in_manifest = true;
  options.max_bgerror_resume_count = 0;
  options.listeners.push_back(std::make_shared<NoResuming>(failed));
  options.info_log = std::make_shared<ErrorLogger>();
  options.max_total_wal_size = 128 * kMiB;  // Bounds the replay after a crash.
  // The manifest quotes each file's first and last key, which may hold a deleted id or tag. This
  // has it written afresh for each change, so that it forgets the files that are gone.
  options.max_manifest_file_size = 1;
  LetManifestNotGrow(options);
  options.db_host_id = "";  // Otherwise each table file records the name of the host.
  options.max_open_files = max_open_files;
  options.stats_dump_period_sec = options.stats_persist_period_sec = 0;
  return options;
}

std::vector<rocksdb::ColumnFamilyDescriptor> Families(rocksdb::DBOptions& database) {
  rocksdb::BlockBasedTableOptions table;
  // The newest that Debian 12's RocksDB reads, so that a data folder moves between any two builds.
  table.format_version = 5;
  table.block_cache = rocksdb::NewLRUCache(CacheSizer::kMostBytes, 2);
  database.listeners.push_back(std::make_shared<CacheSizer>(table.block_cache));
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
  // A checkpoint writes ids in sorted order, and sorted inserts are fast only into a memtable that
  // is nearly empty.
  rocksdb::ColumnFamilyOptions by_id = options;
  by_id.write_buffer_size = kMiB;
  by_id.min_write_buffer_number_to_merge = kSmallMemtablesMerged;
  by_id.max_write_buffer_number = 24;
  // Each compaction of level 0 rewrites all of the next, so that must be about as small.
  by_id.max_bytes_for_level_base = 24 * kMiB;
  by_id.target_file_size_base = 8 * kMiB;
  rocksdb::ColumnFamilyOptions ids = by_id;
  // Nearly every create looks for an id that is not there.
  ids.memtable_whole_key_filtering = true;
  ids.memtable_prefix_bloom_size_ratio = 0.05;
  // Ids are mostly random, so they compress badly, and compaction rewrites them several times.
  ids.compression = rocksdb::kNoCompression;
  // Most of the journal is deleted before it is flushed.
  rocksdb::ColumnFamilyOptions journal = options;
  journal.write_buffer_size = 16 * kMiB;
  options.sst_partitioner_factory = std::make_shared<CutAtGapsFactory>();
  return {{rocksdb::kDefaultColumnFamilyName, options},
          {"pending", by_id},
          {"ids", ids},
          {"journal", journal},
          {"index", by_id}};
}

void SpareTheDisk(rocksdb::DBOptions& options,
                  std::vector<rocksdb::ColumnFamilyDescriptor>& families) {
  constexpr std::size_t kMoreThanTheLogs = 1024 * kMiB;
  options.avoid_flush_during_recovery = true;
  options.allow_fallocate = false;
  options.max_total_wal_size = kMoreThanTheLogs;
  for (rocksdb::ColumnFamilyDescriptor& family : families) {
    family.options.write_buffer_size = kMoreThanTheLogs;
    family.options.memtable_prefix_bloom_size_ratio = 0;  // It would be sized by that buffer.
    family.options.disable_auto_compactions = true;
  }
}

}  // namespace promised::server::rocks
