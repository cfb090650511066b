#pragma once

#include <atomic>
#include <vector>

#include "rocksdb/db.h"

namespace promised::server::rocks {

// The families that are keyed by id have small memtables, and flush this many at a time.
inline constexpr unsigned kSmallMemtablesMerged = 8;

// RocksDB raises `failed` if a compaction fails. It must outlive the database.
rocksdb::DBOptions DatabaseOptions(bool create, rocksdb::Env* env, int max_open_files,
                                   std::atomic<bool>& failed);

// In the order of the members of Tables. It adds the listener that sizes their cache to `database`.
std::vector<rocksdb::ColumnFamilyDescriptor> Families(rocksdb::DBOptions& database);

// Changes the options so that RocksDB writes no table unless it is told to.
void SpareTheDisk(rocksdb::DBOptions& options,
                  std::vector<rocksdb::ColumnFamilyDescriptor>& families);

}  // namespace promised::server::rocks
