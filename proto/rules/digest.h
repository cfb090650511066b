#pragma once

#include <array>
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
  struct State;
  const std::unique_ptr<State> state_;
};

}  // namespace promised::api
