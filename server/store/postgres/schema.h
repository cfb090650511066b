#pragma once

#include "absl/status/status.h"
#include "server/store/postgres/pool.h"
#include "server/store/store.h"

namespace promised::server::postgres {

// A promise's `key` in the tables.
inline std::string KeyOf(const std::string& name, std::string_view id) {
  return (name + '/').append(id);
}

// Returns statements that begin a transaction and then run `first`. They override each setting that
// a role or a database could give it, and that could fail it, slow it or weaken its commit.
// PostgreSQL ends a statement before the client would give up on it, so no backend is left behind.
enum class Access : std::uint8_t { kWrite, kSnapshot, kQuick };
Statements BeginWith(Statement first, Access access = Access::kWrite);
// The same, and then a commit.
Statements Alone(Statement only, Access access = Access::kSnapshot);

// Makes the schema `promised` if it is missing, or migrates it, safely beside other servers that
// do the same. Refuses one that is newer, or is not promised's.
absl::Status EnsureSchema(Pool& pool, TestClock test_clock);

}  // namespace promised::server::postgres
