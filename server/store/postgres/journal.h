#pragma once

// The latest commits of a namespace, whose records are not yet in the tables.
//
// PostgreSQL's cost is per row and per index entry. So a small commit writes all its records as one
// row of promised.journal, and a later checkpoint moves them to the tables in
// bulk. A promise that has settled by then is never written as pending.
//
// A journal only adds records. A commit that amends or drops any makes a checkpoint itself.

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string_view>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "core/checks/mutex.h"
#include "core/engine/changes.h"
#include "server/store/store.h"

namespace promised::server::postgres {

// One commit's `pending` and `settled`. Its header has only the numbers of commits, revisions and
// sequences from before that commit. A row of promised.journal holds its encoding.
using JournalEntry = engine::Changes;

// Whether the records have the revisions that come next after `revision`, as an entry's must.
[[nodiscard]] bool FollowOn(Revision revision, const Records& settled);
// Whether a commit is small, and only adds records at the end of the history. An import adds them
// in its middle.
[[nodiscard]] bool SuitsJournal(const engine::Header& before, const engine::Changes& changes);
JournalEntry EntryFor(const engine::Header& before, const engine::Changes& changes);

// The entries since one checkpoint, which all of a server's snapshots share. Entries are only
// added, so what it hands out stays valid for as long as it lives. Thread-safe.
class Journal {
 public:
  Journal(std::uint64_t incarnation, std::uint64_t checkpoint)
      : incarnation_(incarnation), checkpoint_(checkpoint) {}

  [[nodiscard]] std::uint64_t incarnation() const { return incarnation_; }
  // The number of the last commit whose records are in the tables.
  [[nodiscard]] std::uint64_t checkpoint() const { return checkpoint_; }

  struct Extent {
    // How full it is, in whole quarters. The limit bounds the pause for a checkpoint, and what a
    // server that has not used the namespace lately must fetch.
    [[nodiscard]] std::size_t quarters() const;
    [[nodiscard]] bool is_full() const { return quarters() >= 4; }

    std::uint64_t through = 0;  // The number of the last commit that it has.
    std::size_t entries = 0;
    std::size_t records = 0;
    std::size_t bytes = 0;  // As encoded.
  };
  [[nodiscard]] Extent extent() const;

  // Adds the entry of a commit that has been made, unless it is not the next one.
  void Add(JournalEntry entry, std::size_t bytes);

  // Gives what is left of it after a later checkpoint.
  [[nodiscard]] std::shared_ptr<Journal> Since(std::uint64_t checkpoint) const;

  // The entries of the commits after `after` and up to `through`.
  [[nodiscard]] std::vector<const JournalEntry*> Entries(std::uint64_t after,
                                                         std::uint64_t through) const;
  // Gives one result for each id, which is null unless it had settled by the revision `through`.
  [[nodiscard]] std::vector<const Record*> FindSettled(std::span<const std::string_view> ids,
                                                       Revision through) const;

 private:
  struct Kept {
    std::shared_ptr<const JournalEntry> entry;
    std::size_t bytes = 0;
  };
  void Keep(Kept kept) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  const std::uint64_t incarnation_;
  const std::uint64_t checkpoint_;
  mutable Mutex mutex_;
  std::vector<Kept> entries_ ABSL_GUARDED_BY(mutex_);
  absl::flat_hash_map<std::string_view, const Record*> settled_ ABSL_GUARDED_BY(mutex_);
  std::size_t records_ ABSL_GUARDED_BY(mutex_) = 0;
  std::size_t bytes_ ABSL_GUARDED_BY(mutex_) = 0;
};

// What a run of entries leaves, and then the commit `next` if that is given. It points into them.
struct NetRecords {
  explicit NetRecords(std::span<const JournalEntry* const> entries,
                      const engine::Changes* next = nullptr);

  struct Pending {
    const Record* record;
    std::uint64_t commit;  // The one that last wrote it.
  };
  std::vector<Pending> pending;
  std::vector<const Record*> settled;  // In revision order.
};

}  // namespace promised::server::postgres
