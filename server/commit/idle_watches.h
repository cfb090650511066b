#pragma once

// The watches of one namespace that have read all that there is, and sleep until there is more.
//
// They are indexed, so that a settlement costs the same however many watches do not select it. Each
// is filed under its prefixes or under one of its terms, whichever fewer others share, and is
// tested only against settlements that have that prefix or term.

#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

#include "absl/container/btree_set.h"
#include "absl/container/flat_hash_map.h"
#include "absl/functional/any_invocable.h"
#include "core/engine/selection.h"
#include "server/store/store.h"

namespace promised::server {

struct IdleWatch {
  Revision read_through = 0;
  std::shared_ptr<const engine::Selection> selection;
  // It is called once, with a revision up to which nothing more was selected. If the batch that
  // woke the watch is small, it gets that too, and need not read the store.
  absl::AnyInvocable<void(Revision, std::shared_ptr<const Records>)> wake;
};

// Not thread-safe.
class IdleWatches {
 public:
  using Ticket = std::uint64_t;

  void Add(Ticket ticket, IdleWatch watch);
  // The result has no `wake` if there is no such watch.
  IdleWatch Take(Ticket ticket);
  // Takes out the watches that select any of `settled`, each with the revision before its first.
  std::vector<std::pair<IdleWatch, Revision>> TakeWoken(const Records& settled);
  std::vector<IdleWatch> TakeAll();

 private:
  using Bucket = absl::btree_set<Ticket>;
  struct Entry {
    IdleWatch watch;
    engine::Term term;  // Empty if it is filed under its prefixes.
  };

  [[nodiscard]] engine::Term RarestTerm(const engine::Selection& selection) const;
  void Match(const Bucket& bucket, const Record& record, std::vector<Ticket>& matched) const;

  std::map<Ticket, Entry> entries_;
  absl::flat_hash_map<std::string, Bucket> by_prefix_;
  // How many keys of by_prefix_ have each length. An id is looked up once for each length.
  std::map<std::size_t, std::size_t> prefix_lengths_;
  absl::flat_hash_map<engine::Term, Bucket> by_term_;
};

}  // namespace promised::server
