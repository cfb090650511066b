#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

namespace promised::server {

// Returns the indexes of `keys` in the order of their bytes.
//
// A plain sort follows two pointers for each comparison, and with many keys most of those miss the
// cache. This sorts eight bytes of each key at a time, from a copy beside its index.
std::vector<std::uint32_t> OrderOf(const std::vector<std::string_view>& keys);

}  // namespace promised::server
