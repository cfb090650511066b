#pragma once

#include <cstddef>
#include <vector>

#include "core/engine/record.h"

namespace promised::engine {

// The keys with which servers sign a namespace's callback URLs and references. Servers pick them at
// random, and the engine only carries them.
struct SigningKeys {
  static constexpr std::size_t kMostRetired = 8;

  // A key that a rotation has replaced. What it signed is good before this time.
  struct Retired {
    Digest key{};
    Time until;

    bool operator==(const Retired&) const = default;
  };

  // Returns the keys whose signatures are good at `now`, newest first.
  [[nodiscard]] std::vector<Digest> AcceptedAt(Time now) const {
    std::vector<Digest> keys = {current};
    for (const Retired& old : retired) {
      if (now < old.until) keys.push_back(old.key);
    }
    return keys;
  }

  bool operator==(const SigningKeys&) const = default;

  // Zeros until the first commit.
  Digest current{};
  // Newest first.
  std::vector<Retired> retired;
  // Of the latest rotation, so that a repeat is a duplicate.
  Digest rotation_digest{};
};

}  // namespace promised::engine
