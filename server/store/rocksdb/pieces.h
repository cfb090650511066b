#pragma once

// Writes a large batch as many small ones, between which other namespaces commit. It is still all
// or nothing:
//
//   1. A copy of each piece is stored in the journal's column family.
//   2. A mark is stored before those copies. From then on the batch counts as committed.
//   3. Each piece is written. The last also deletes the mark and the copies.
//
// After a crash, the copies that have a mark are written again, and all others are deleted.

#include "absl/functional/function_ref.h"
#include "absl/status/status.h"
#include "server/store/rocksdb/layout.h"

namespace promised::server::rocks {

// Writes and syncs one batch.
using WriteSynced = absl::FunctionRef<absl::Status(rocksdb::WriteBatch&)>;

// `batch` has only the keys of one namespace, and notes. Until this returns, nothing else may write
// that namespace, and only older snapshots may read it. After a failure, the database must be
// opened again.
absl::Status WriteInPieces(const Tables& tables, const Keys& keys, const rocksdb::WriteBatch& batch,
                           WriteSynced write);

// Call it on opening a database, before anything is read.
absl::Status FinishPieces(const Tables& tables, WriteSynced write);

}  // namespace promised::server::rocks
