#pragma once

// The in-memory copy of a namespace's journal, which has the commits since its last checkpoint.
//
// The buffer is append-only. So a buffer and a header make a snapshot, and a pointer that a read
// returns is valid for as long as the buffer. Thread-safe.

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "core/checks/mutex.h"
#include "core/engine/changes.h"
#include "core/engine/id_hash.h"
#include "server/store/store.h"

namespace promised::server::rocks {

// The header and the pending and settled records of one commit.
class JournalEntry {
 public:
  struct Pending {
    std::string_view id;
    std::string_view bytes;
  };

  // Unless `with_settled`, the settled records are left out of the bytes.
  JournalEntry(const engine::Changes& changes, bool with_settled);
  JournalEntry(const JournalEntry&) = delete;
  JournalEntry& operator=(const JournalEntry&) = delete;

  // The reverse of the constructor.
  [[nodiscard]] static bool Decode(std::string_view bytes, engine::Changes& changes);

  [[nodiscard]] std::uint64_t commit() const { return commit_; }
  // Its value in the journal.
  [[nodiscard]] const std::string& bytes() const { return bytes_; }
  [[nodiscard]] const std::vector<Pending>& pending() const { return pending_; }
  [[nodiscard]] const Records& settled() const { return settled_; }

 private:
  const std::uint64_t commit_;
  std::string bytes_;
  std::vector<Pending> pending_;  // These point into the bytes.
  const Records settled_;
};

class JournalBuffer {
 public:
  // Maps an id to its latest encoded record if it is pending, and to no bytes if it has settled.
  using PendingById = engine::IdMap<std::string_view>;

  // `checkpoint` is the header as of the last checkpoint.
  explicit JournalBuffer(const engine::Header& checkpoint) : checkpoint_(checkpoint) {}

  [[nodiscard]] const engine::Header& checkpoint() const { return checkpoint_; }

  // Takes the next commit.
  void Append(std::shared_ptr<const JournalEntry> entry);

  // Each of these looks at the commits up to the one with the header `as_of`.

  // One for each id, null unless it has settled here.
  [[nodiscard]] std::vector<const engine::Record*> Find(std::span<const std::string_view> ids,
                                                        const engine::Header& as_of) const;
  // The first `limit` after a revision.
  [[nodiscard]] std::vector<const engine::Record*> History(engine::Revision after,
                                                           std::size_t limit,
                                                           const engine::Header& as_of) const;
  // What these commits did to the table of pending promises.
  [[nodiscard]] PendingById Pending(const engine::Header& as_of) const;

  // Appends the revisions in `range` that have a term, until `out` has `limit`.
  void AppendWithTerm(const engine::Term& term, RevisionRange range, std::size_t limit,
                      std::vector<Revision>& out) const;

 private:
  const engine::Header checkpoint_;
  mutable Mutex mutex_;
  std::vector<std::shared_ptr<const JournalEntry>> entries_ ABSL_GUARDED_BY(mutex_);
  std::vector<const engine::Record*> settled_ ABSL_GUARDED_BY(mutex_);
  engine::IdMap<const engine::Record*> by_id_ ABSL_GUARDED_BY(mutex_);
  std::size_t room_ ABSL_GUARDED_BY(mutex_) = 0;  // Reserved in `by_id_`.
};

}  // namespace promised::server::rocks
