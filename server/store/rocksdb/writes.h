#pragma once

// These add to a batch. Put and Delete fail only past 4 GiB a value.

#include "server/store/rocksdb/journal_buffer.h"
#include "server/store/rocksdb/layout.h"
#include "server/store/store.h"

namespace promised::server::rocks {

// All of `changes` but their header and records. `before` shows the namespace.
absl::Status WriteBesideRecords(const Tables& tables, const Keys& keys, Snapshot& before,
                                const engine::Changes& changes, rocksdb::WriteBatch& batch);

// Adds what `tail` has past the revision `stored` to the history, amended and
// dropped as its last commit says.
absl::Status WriteHistory(const Tables& tables, const Keys& keys, const Tail& tail, Revision stored,
                          const engine::Changes& last, rocksdb::WriteBatch& batch);

// Moves the rest of `tail` into the tables. The journal has its commits up to the
// number `journalled`.
void WriteFold(const Tables& tables, const Keys& keys, const Tail& tail,
               const engine::Changes& last, std::uint64_t journalled, rocksdb::WriteBatch& batch);

}  // namespace promised::server::rocks
