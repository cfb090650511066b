#pragma once

// How the parts of codec.h store times and digests.

#include <algorithm>
#include <cstdint>
#include <string>

#include "core/engine/record.h"

namespace promised::server {

inline std::int64_t Micros(engine::Time time) { return time.time_since_epoch().count(); }
inline engine::Time TimeOf(std::int64_t micros) { return engine::Time(engine::Duration(micros)); }

inline void SaveDigest(const engine::Digest& digest, std::string* out) {
  if (digest == engine::Digest{}) return;
  out->assign(reinterpret_cast<const char*>(digest.data()), digest.size());
}

inline engine::Digest DigestOf(const std::string& bytes) {
  engine::Digest digest{};
  std::copy_n(bytes.begin(), std::min(bytes.size(), digest.size()), digest.begin());
  return digest;
}

}  // namespace promised::server
