#pragma once

#include <cstdint>
#include <string>

#include "absl/status/statusor.h"
#include "server/store/store.h"

namespace promised::server {

// Reads all of an export, and gives the number of promises in it if it is whole.
absl::StatusOr<std::uint64_t> CheckExport(const std::string& path);

// Fills an empty store, and logs its progress towards `total`. Until it has
// finished, no server serves what it has written.
absl::Status ImportInto(Store& store, const std::string& path, std::uint64_t total);

}  // namespace promised::server
