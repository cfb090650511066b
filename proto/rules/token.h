#pragma once

// Bearer tokens: their secrets, rights and scopes.

#include <cstddef>
#include <cstdint>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/statusor.h"

namespace promised::api {

enum class Right : std::uint8_t { kRead, kCreate, kSettle, kWork, kMonitor, kAdmin };

std::string_view Name(Right right);
absl::StatusOr<Right> ParseRight(std::string_view name);

// What a server knows of a token.
struct Token {
  // If so, it covers no id and no queue but those that it lists.
  [[nodiscard]] bool confined() const { return !prefixes.empty() || !queues.empty(); }
  // Whether any part of the server is beyond it.
  [[nodiscard]] bool scoped() const { return !namespaces.empty() || confined(); }
  bool operator==(const Token&) const = default;

  std::string name;
  std::string sha256;  // Of the secret, in lower-case hexadecimal.
  std::set<Right> rights;
  std::vector<std::string> namespaces;  // Empty for all.
  std::vector<std::string> prefixes;
  std::vector<std::string> queues;
};

std::string NewSecret();
std::string HashOfSecret(std::string_view secret);
// Whether it can stand in an Authorization header. The error does not repeat it.
absl::Status ValidateSecret(std::string_view secret);

absl::Status Validate(const Token& token);

// The one secret that a client's token file holds.
absl::StatusOr<std::string> ReadSecret(const std::string& path);

}  // namespace promised::api
