#pragma once

// How namespaces lie in an open RocksDB database. Numbers are 8 bytes, big
// endian, and NS is a namespace's name and a zero byte.
//
//   column family   key                value
//   default         "n" name           Header
//                   "s" NS revision    Record, settled
//                   "b" NS revision    Body that is not short
//                   "i" NS sequence    Inputs
//                   "h" NS revision    number of holds, never zero
//                   "r" NS revision    nothing: the promise was released
//   pending         NS id              Record, pending
//   ids             NS id              revision of a settled promise
//
// Pending records are apart so that a restart reads nothing else, and ids so
// that their random order does not make RocksDB rewrite the history.

#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "rocksdb/db.h"
#include "server/store/store.h"

namespace promised::server {

struct RocksDbTables {
  rocksdb::DB* db = nullptr;
  rocksdb::ColumnFamilyHandle* main = nullptr;
  rocksdb::ColumnFamilyHandle* pending = nullptr;
  rocksdb::ColumnFamilyHandle* ids = nullptr;
};

absl::Status FromRocksDb(const rocksdb::Status& status);

absl::StatusOr<std::vector<std::string>> ListNamespaces(const RocksDbTables& tables);

// `lease` is kept for as long as the snapshot, to keep the database open.
absl::StatusOr<std::unique_ptr<Snapshot>> ReadNamespace(const RocksDbTables& tables,
                                                        const std::string& name,
                                                        std::shared_ptr<void> lease);

// The writes that apply `changes` to the namespace that `before` shows.
absl::StatusOr<rocksdb::WriteBatch> WritesFor(const RocksDbTables& tables, const std::string& name,
                                              Snapshot& before, const engine::Changes& changes);

}  // namespace promised::server
