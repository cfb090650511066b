#pragma once

#include <cstdint>
#include <string>

#include "absl/status/statusor.h"

namespace promised::server {

// Where the next page starts. Each call gives the two parts its own meaning.
struct PageToken {
  // Gives `first` for an empty token.
  static absl::StatusOr<PageToken> Decode(const std::string& encoded, PageToken first);
  [[nodiscard]] std::string Encode() const;

  std::uint64_t number = 0;
  std::string text;
};

absl::Status BadPageToken();

}  // namespace promised::server
