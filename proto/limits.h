#pragma once

// The fixed limits of the API. docs/concepts.md lists them for users.

#include <cstddef>

namespace promised::api {

inline constexpr std::size_t kMiB = std::size_t{1} << 20;

inline constexpr std::size_t kMaxIdBytes = 512;
inline constexpr std::size_t kMaxNameBytes = 63;
inline constexpr std::size_t kMaxKeyBytes = 512;
inline constexpr std::size_t kMaxValueBytes = 2 * kMiB;
inline constexpr std::size_t kMaxContentTypeBytes = 255;
inline constexpr std::size_t kMaxJsonDepth = 256;
inline constexpr std::size_t kMaxTags = 32;
inline constexpr std::size_t kMaxTagKeyBytes = 128;
inline constexpr std::size_t kMaxTagValueBytes = 512;
inline constexpr std::size_t kMaxInputs = 100'000;
inline constexpr std::size_t kMaxWatchedIds = 100'000;
inline constexpr std::size_t kMaxRequestBytes = 16 * kMiB;
inline constexpr std::size_t kMaxOperations = 10'000;
inline constexpr std::size_t kMaxResponseBytes = 4 * kMiB;

}  // namespace promised::api
