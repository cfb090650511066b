#pragma once

// A namespace's commits since its last fold: the journal, in memory.
//
// It only grows, so a snapshot is a tail and a header, and what a read returns
// stays put for as long as the tail. Thread-safe.

#include <cstddef>
#include <cstdint>
#include <deque>
#include <mutex>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "core/engine/changes.h"

namespace promised::server::rocks {

class Tail {
 public:
  // By id, its latest record if it is pending, and nothing if it has settled.
  using PendingById = absl::flat_hash_map<std::string_view, std::string_view>;

  // `folded` is the header that the tables are at.
  explicit Tail(const engine::Header& folded) : folded_(folded) {}

  [[nodiscard]] const engine::Header& folded() const { return folded_; }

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

 private:
  struct Pended {
    std::uint64_t commit;
    std::string_view id;
    std::string_view bytes;
  };

  const engine::Header folded_;
  mutable std::mutex mutex_;  // Guards the rest.
  std::deque<std::string> entries_;
  std::deque<Pended> pending_;
  std::deque<engine::Record> settled_;
  absl::flat_hash_map<std::string_view, const engine::Record*> by_id_;
};

// The reverse of Tail::Append.
[[nodiscard]] bool DecodeJournalEntry(std::string_view bytes, engine::Changes& changes);

}  // namespace promised::server::rocks
