#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <string_view>

namespace promised::api {

using Digest = std::array<std::uint8_t, 16>;

// Hashes the fields of a write, or the parts of an export. A stored digest is compared with those
// that later releases compute, so the fields of a write and their encoding can never change. Leave
// out a field that is added later while it has its default value.
class DigestBuilder {
 public:
  // `operation` keeps different kinds of write apart.
  DigestBuilder(std::string_view operation, std::string_view key);
  ~DigestBuilder();

  void Add(std::uint64_t number);
  void Add(std::string_view text);
  [[nodiscard]] Digest Finish();

 private:
  void Append(const void* bytes, std::size_t size);

  // Most writes fit in the buffer, and are hashed in one call.
  std::array<std::uint8_t, 256> buffer_;
  std::size_t buffered_ = 0;
  struct State;
  std::unique_ptr<State> state_;  // Null until the buffer has overflowed.
};

}  // namespace promised::api
