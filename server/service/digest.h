#pragma once

#include <cstdint>
#include <memory>
#include <string_view>

#include "core/engine/record.h"

namespace promised::server {

// Hashes the fields of a write, or an export. Digests are stored and compared
// with later ones, so the fields of each write and their encoding can never change.
// A field that is added later must be left out while it has its default.
class DigestBuilder {
 public:
  // `operation` keeps different kinds of write apart.
  DigestBuilder(std::string_view operation, std::string_view key);
  ~DigestBuilder();

  void Add(std::uint64_t number);
  void Add(std::string_view text);
  [[nodiscard]] engine::Digest Finish();

 private:
  struct State;
  const std::unique_ptr<State> state_;
};

}  // namespace promised::server
