#pragma once

#include <cstddef>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"

namespace promised::server {

// Decompresses gzip, zlib or bare deflate. It stops with RESOURCE_EXHAUSTED as soon as the result
// passes `limit`, and fails with INVALID_ARGUMENT if the bytes are none of those.
absl::StatusOr<std::string> Inflate(std::string_view compressed, std::size_t limit);

}  // namespace promised::server
