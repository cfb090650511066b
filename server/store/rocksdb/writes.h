#pragma once

// These add to a batch. Put and Delete fail only past 4 GiB a value.

#include "server/store/rocksdb/journal_buffer.h"
#include "server/store/rocksdb/layout.h"
#include "server/store/store.h"

namespace promised::server::rocks {

// All of `changes` but their header, records and references.
void WriteBesideRecords(const Keys& keys, const engine::Changes& changes,
                        rocksdb::WriteBatch& batch);

// Applies `deltas` to the stored reference counts. No revision after `stored` has one.
absl::Status WriteReferenceCounts(const Tables& tables, const Keys& keys, Revision stored,
                                  const engine::ReferenceDeltas& deltas,
                                  rocksdb::WriteBatch& batch);

// Writes the records of `buffer` after the revision `stored` to the history, along with the
// amendments and drops of the commit `last`.
absl::Status WriteHistory(const Tables& tables, const Keys& keys, const JournalBuffer& buffer,
                          Revision stored, const engine::Changes& last, rocksdb::WriteBatch& batch);

// Moves the rest of `buffer` into the tables, and deletes the journal's entries up to the commit
// `journalled`.
absl::Status WriteCheckpoint(const Tables& tables, const Keys& keys, const JournalBuffer& buffer,
                             const engine::Changes& last, std::uint64_t journalled,
                             rocksdb::WriteBatch& batch);

// Removes all of a namespace from the tables, but its header.
void WriteClearing(const Tables& tables, const Keys& keys, rocksdb::WriteBatch& batch);

}  // namespace promised::server::rocks
