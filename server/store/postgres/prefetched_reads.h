#pragma once

#include <optional>

#include "absl/container/flat_hash_map.h"
#include "server/store/postgres/connection.h"
#include "server/store/store.h"

namespace promised::server::postgres {

// Returns the statement that starts a transaction. It waits up to `wait_millis` for the namespace's
// lock, and then reads all that `hint` names.
Statement LockAndPrefetch(const std::string& name, std::uint64_t wait_millis,
                          const PrefetchHint& hint);

// What that statement read, so that the usual turn needs no round trip before its commit.
class PrefetchedReads {
 public:
  // Makes an empty set, with which every read goes to the tables.
  PrefetchedReads() = default;
  static PrefetchedReads From(const Rows& rows, const PrefetchHint& hint);

  // Each gives what the StoreSnapshot's read of that name would, or nothing if it is not known.
  [[nodiscard]] std::optional<Records> ScanHistory(Revision after, std::size_t limit) const;
  [[nodiscard]] std::optional<Records> ReadPendingSince(std::uint64_t commits) const;
  [[nodiscard]] std::optional<Records> FindSettled(std::span<const std::string_view> ids) const;

 private:
  std::optional<engine::Header> seen_;
  Records history_;
  Records pending_;
  absl::flat_hash_map<std::string, std::optional<Record>> by_id_;
};

}  // namespace promised::server::postgres
