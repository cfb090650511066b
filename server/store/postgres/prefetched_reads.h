#pragma once

#include <optional>

#include "absl/container/flat_hash_map.h"
#include "server/store/postgres/connection.h"
#include "server/store/store.h"

namespace promised::server::postgres {

// The statement that starts a transaction: it takes the namespace's lock, waiting
// that long, and reads all that `forecast` calls for.
Statement LockAndForesee(const std::string& name, std::uint64_t wait_millis,
                         const Forecast& forecast);

// What that statement read, so that the usual turn needs no round trip before its commit.
class Foreseen {
 public:
  // Nothing was foreseen.
  Foreseen() = default;
  static Foreseen From(const Rows& rows, const Forecast& forecast);

  // Each gives what the Snapshot's read of that name would, or nothing if it is not known.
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
