#pragma once

#include <string>

#include "core/engine/changes.h"
#include "server/store/postgres/connection.h"

namespace promised::server::postgres {

// The statements that apply `changes` to a namespace with the header `before`. A large commit has
// more of them, and none is larger.
Statements WritesFor(const std::string& name, const engine::Header& before,
                     const engine::Changes& changes);

// Removes all of a namespace but its header, in as many statements as that takes.
absl::Status Clear(const std::string& name, Connection& connection);

}  // namespace promised::server::postgres
