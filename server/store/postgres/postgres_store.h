#pragma once

#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "server/store/store.h"

namespace promised::server {

// The store that any number of servers share. `url` is whatever libpq takes. It opens at most
// `connections`, of which two watch the database and exports may hold two.
inline constexpr std::size_t kLeastPostgresConnections = 5;
inline constexpr std::size_t kDefaultPostgresConnections = 20;
absl::StatusOr<std::unique_ptr<Store>> OpenPostgresStore(
    const std::string& url, std::size_t connections = kDefaultPostgresConnections,
    TestClock test_clock = TestClock::kOff);

}  // namespace promised::server
