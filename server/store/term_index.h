#pragma once

// The index of a namespace's settled promises by term, as keys and numbers that any store can hold.
//
//   key                     number
//   "R" length term block   a bit for each of the 64 revisions of the block that has the term
//   "I" length term id      the revision, for a term that is indexed by id
//
// A length is 2 bytes and a block 8, big endian. A term that many promises share costs one key for
// each 64 of them, which is what lets every promise be indexed by its kind and its state.

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "core/engine/term.h"
#include "server/store/store.h"

namespace promised::server {

inline constexpr std::uint64_t kIndexBlockRevisions = 64;

// What the keys of a term start with, in each order.
std::string RevisionKeyPrefix(std::string_view term);
std::string IdKeyPrefix(std::string_view term);

// The key that has a revision's bit.
std::string RevisionKey(std::string_view term, Revision revision);

// Appends the revisions of one entry that are in `range`, until `out` has `limit`. `key` need only
// end as the entry's does. Returns false if it is too short to.
[[nodiscard]] bool AppendRevisions(std::string_view key, std::uint64_t bits, RevisionRange range,
                                   std::size_t limit, std::vector<Revision>& out);

// An entry's new number is (old | set) & ~cleared, and it is removed if that is zero.
struct IndexEdit {
  [[nodiscard]] bool by_id() const { return key.front() == 'I'; }
  [[nodiscard]] std::uint64_t ApplyTo(std::uint64_t old) const { return (old | set) & ~cleared; }

  std::string key;
  std::uint64_t set = 0;
  std::uint64_t cleared = 0;
};

// Gathers edits. It is quickest for records in the order of their revisions.
class IndexEditor {
 public:
  // Adding a record twice does no harm.
  void Add(const Record& settled) { Edit(settled, false); }
  // All that a commit does to the index, but for its newly settled records.
  void AddAllButSettled(const engine::Changes& changes);

  // In the order of the keys, each of which comes once.
  [[nodiscard]] std::vector<IndexEdit> Finish() &&;

 private:
  void Edit(const Record& settled, bool removes);

  std::vector<IndexEdit> edits_;
  std::uint64_t block_ = 0;
  absl::flat_hash_map<engine::Term, std::size_t> edits_of_block_;
};

std::vector<IndexEdit> IndexEditsOf(const engine::Changes& changes);

}  // namespace promised::server
