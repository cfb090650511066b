#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "server/store/store.h"

namespace promised::server::postgres {

// What a transaction's first statement read from the tables, following its hint.
class PrefetchedReads {
 public:
  // Makes an empty set, with which every read goes to the tables.
  PrefetchedReads() = default;
  // `history` and `pending` are the first kStatementRows of what was written since the hint's
  // header, and `found` is what has settled of its ids.
  PrefetchedReads(const PrefetchHint& hint, Records history, Records pending, Records found);

  // Each gives what the StoreSnapshot's read of that name would, or nothing if it is not known.
  [[nodiscard]] std::optional<Records> ScanHistory(Revision after, std::size_t limit) const;
  [[nodiscard]] std::optional<Records> ReadPendingSince(std::uint64_t commits) const;
  // Gives the settled promises among the ids that it knows, and adds the other ids to `unknown`.
  [[nodiscard]] Records FindSettled(std::span<const std::string_view> ids,
                                    std::vector<std::string_view>& unknown) const;

 private:
  std::optional<engine::Header> seen_;
  Records history_;
  Records pending_;
  absl::flat_hash_map<std::string, std::optional<Record>> by_id_;
};

}  // namespace promised::server::postgres
