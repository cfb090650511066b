#pragma once

#include "absl/status/status.h"
#include "server/store/postgres/pool.h"

namespace promised::server::postgres {

// A promise's `key` in the tables.
inline std::string KeyOf(const std::string& name, std::string_view id) {
  return (name + '/').append(id);
}

// Makes the schema `promised` if it is missing, safely beside other servers that
// do the same. Refuses one that is newer, or is not promised's.
absl::Status EnsureSchema(Pool& pool);

}  // namespace promised::server::postgres
