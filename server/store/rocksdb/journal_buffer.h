#pragma once

// The in-memory copy of a namespace's journal, which has the commits since its last checkpoint.
//
// The buffer is append-only. So a buffer and a header make a snapshot, and a pointer that a read
// returns is valid for as long as the buffer. Thread-safe.

#include <cstddef>
#include <cstdint>
#include <deque>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "core/checks/mutex.h"
#include "core/engine/changes.h"
#include "server/store/store.h"

namespace promised::server::rocks {

class JournalBuffer {
 public:
  // Maps an id to its latest encoded record if it is pending, and to no bytes if it has settled.
  using PendingById = absl::flat_hash_map<std::string_view, std::string_view>;

  // `checkpoint` is the header as of the last checkpoint.
  explicit JournalBuffer(const engine::Header& checkpoint) : checkpoint_(checkpoint) {}

  [[nodiscard]] const engine::Header& checkpoint() const { return checkpoint_; }

  // Takes the header and the pending and settled records of the next commit, and
  // gives its entry in the journal, which has the settled ones only if asked.
  std::string_view Append(const engine::Changes& changes, bool journal_settled);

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
  struct PendingEntry {
    std::uint64_t commit;
    std::string_view id;
    std::string_view bytes;
  };

  const engine::Header checkpoint_;
  mutable Mutex mutex_;
  std::deque<std::string> entries_ ABSL_GUARDED_BY(mutex_);
  std::deque<PendingEntry> pending_ ABSL_GUARDED_BY(mutex_);
  std::deque<engine::Record> settled_ ABSL_GUARDED_BY(mutex_);
  absl::flat_hash_map<std::string_view, const engine::Record*> by_id_ ABSL_GUARDED_BY(mutex_);
};

// The reverse of JournalBuffer::Append.
[[nodiscard]] bool DecodeJournalEntry(std::string_view bytes, engine::Changes& changes);

}  // namespace promised::server::rocks
