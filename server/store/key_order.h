#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

#include "core/engine/record.h"

namespace promised::server {

// Returns the indexes of `keys` in the order of their bytes.
//
// A plain sort follows two pointers for each comparison, and with many keys most of those miss the
// cache. This sorts eight bytes of each key at a time, from a copy beside its index.
std::vector<std::uint32_t> OrderOf(const std::vector<std::string_view>& keys);

// Sorts records by id, and keeps the first `limit`. It is quick if most come first and in order, as
// those from a store's tables do.
void KeepFirstById(std::vector<engine::Record>& records, std::size_t limit);

}  // namespace promised::server
