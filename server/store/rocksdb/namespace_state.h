#pragma once

// What an open database keeps in memory of one namespace. A commit goes through:
//
//           Stage              BeginWrite               EndWrite
//   ---------------> staged --------------> in a batch ----------> durable
//
// It joins the journal buffer at once, so the next transaction can build on it. Other snapshots
// look at the buffer as of the durable header, and so do not see it.

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "core/checks/mutex.h"
#include "proto/rules/limits.h"
#include "server/store/rocksdb/journal_buffer.h"
#include "server/store/rocksdb/layout.h"
#include "server/store/rocksdb/reads.h"
#include "server/store/store.h"

namespace promised::server::rocks {

enum class AsOf : std::uint8_t { kDurable, kStaged };

// A journal buffer can represent only new records with consecutive revisions. So a commit that
// amends, indexes, drops or imports records is a checkpoint, and no other can build on it until it
// is durable.
[[nodiscard]] bool NeedsCheckpoint(const engine::Changes& changes);

class NamespaceState {
 public:
  // A larger journal buffer lets more promises settle before they are ever written as pending.
  // These limits bound its memory, the length of a checkpoint, and the work of a restart.
  static constexpr std::size_t kBufferBytes = 8 * api::kMiB;
  static constexpr std::uint64_t kBufferCommits = 1'024;

  // In the order of how soon the bytes must leave the files.
  enum class Drops : std::uint8_t { kNone, kExpired, kDeleted };

  // `tables` must outlive it.
  NamespaceState(const Tables& tables, const std::string& name) : tables_(tables), keys_(name) {}

  // Reads the journal that follows a checkpoint. Call it before anything else, if at all.
  absl::Status Load(const engine::Header& checkpoint);

  [[nodiscard]] const Keys& keys() const { return keys_; }

  // These three are thread-safe, but only one thread may stage at a time.

  // As of the latest durable commit.
  [[nodiscard]] engine::Header header() const;
  [[nodiscard]] std::unique_ptr<StoreSnapshot> Read(AsOf as_of, std::shared_ptr<void> lease) const;
  void Stage(std::shared_ptr<const engine::Changes> changes);

  // The rest is for the database's writer, or for the thread that has set the namespace apart.

  // Adds all that is staged to `batch`, with a checkpoint if one is wanted or due. Until EndWrite,
  // snapshots read the tables as they were `before`.
  absl::StatusOr<Drops> BeginWrite(TablesSnapshot before, bool wants_checkpoint,
                                   rocksdb::WriteBatch& batch);
  // The batch is durable.
  void EndWrite();
  // What has been written since the last checkpoint.
  [[nodiscard]] std::size_t buffer_bytes() const { return buffer_bytes_; }

  // While this is set, the database's writer leaves the namespace alone.
  std::atomic<bool> apart = false;

 private:
  struct Commit {
    std::shared_ptr<const engine::Changes> changes;
    std::shared_ptr<const JournalEntry> entry;
    bool to_history = false;  // Its settled records go to the history, and not to the journal.
  };

  bool LoadEntry(std::string_view bytes) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  absl::Status ExtendHistory(const JournalBuffer& buffer, const engine::Changes& last,
                             rocksdb::WriteBatch& batch);

  const Tables& tables_;
  const Keys keys_;

  mutable Mutex mutex_;
  engine::Header durable_ ABSL_GUARDED_BY(mutex_);
  engine::Header latest_ ABSL_GUARDED_BY(mutex_);
  std::shared_ptr<JournalBuffer> buffer_ ABSL_GUARDED_BY(mutex_) =
      std::make_shared<JournalBuffer>(engine::Header());
  std::vector<Commit> staged_ ABSL_GUARDED_BY(mutex_);
  TablesSnapshot before_write_ ABSL_GUARDED_BY(mutex_);  // Null unless a write has begun.

  // These belong to the writer.
  std::vector<Commit> writing_;
  bool writing_checkpoint_ = false;
  Revision in_history_ = 0;  // Later settlements are in the journal only.
  std::size_t buffer_bytes_ = 0;
};

}  // namespace promised::server::rocks
