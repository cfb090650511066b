#pragma once

// Hash tables whose keys are views of ids. Abseil would pass a std::string_view to std::hash, which
// takes twice as long as its own function for strings.

#include <cstddef>
#include <string_view>

#include "absl/container/flat_hash_map.h"
#include "absl/container/flat_hash_set.h"
#include "absl/hash/hash.h"
#include "absl/strings/string_view.h"

namespace promised::engine {

struct IdHash {
  std::size_t operator()(std::string_view id) const {
    return absl::HashOf(absl::string_view(id.data(), id.size()));
  }
};

template <typename Value>
using IdMap = absl::flat_hash_map<std::string_view, Value, IdHash>;
using IdSet = absl::flat_hash_set<std::string_view, IdHash>;

}  // namespace promised::engine
