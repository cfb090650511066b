#pragma once

// Removes the bytes of dropped promises from every file. RocksDB flushes and compacts only as new
// writes fill it, so on a quiet server they would stay for ever.
//
// A commit that drops promises stores notes of the ranges of keys to compact, so that a restart
// does not forget them. Values are compacted away in the next round. So are ids and tags after a
// deletion. After retention they may wait for longer in a large database: they lie all over their
// tables, which are rewritten whole, and at no more than a megabyte a second.
//
// When a burst of writes has ended, it also flushes the memtables. That gives their memory back,
// and leaves a restart no log to replay.

#include <atomic>
#include <chrono>
#include <cstdint>
#include <string>
#include <thread>
#include <vector>

#include "absl/status/status.h"
#include "core/checks/mutex.h"
#include "server/store/rocksdb/headroom.h"
#include "server/store/rocksdb/layout.h"

namespace promised::server::rocks {

// Thread-safe. The database must outlive it.
class Reclaimer {
 public:
  // `headroom` is null if the disk is full.
  Reclaimer(const Tables& tables, Headroom* headroom);
  ~Reclaimer();

  // Adds to a checkpoint's batch the notes for what it deletes.
  void AddNotes(bool is_deletion, rocksdb::WriteBatch& batch);
  // Adds a note that asks only for the journal to be compacted, and returns its key.
  std::string AddJournalNote(rocksdb::WriteBatch& batch);

 private:
  struct Range {
    std::string first;
    std::string last;
  };
  // What some notes ask for.
  struct Work {
    std::vector<std::string> note_keys;
    std::vector<Range> in_main;
    std::vector<Range> in_ids;  // These are for `pending` too.
    std::vector<Range> in_index;
  };

  void Run();
  void FlushIfQuiet();
  absl::Status ReadNotes(char kind, Work& work) const;
  absl::Status Reclaim(const Work& work);
  // Returns false if the reclaimer is stopping.
  bool AwaitOlderSnapshots();
  absl::Status Compact(rocksdb::ColumnFamilyHandle* family, std::vector<Range> ranges);
  absl::Status Compact(rocksdb::ColumnFamilyHandle* family, const Range* range);
  // How long it would take to rewrite some families at the rate that spares the disk.
  [[nodiscard]] std::chrono::seconds TimeToRewrite(
      const std::vector<rocksdb::ColumnFamilyHandle*>& families) const;

  const Tables tables_;
  Headroom* const headroom_;
  const std::vector<rocksdb::ColumnFamilyHandle*> families_;
  std::atomic<std::uint64_t> next_note_;
  std::atomic<bool> has_seen_deletion_ = false;
  std::uint64_t sequence_at_last_poll_ = 0;
  std::atomic<bool> cancelled_ = false;
  StopFlag stop_;
  std::thread thread_;
};

}  // namespace promised::server::rocks
