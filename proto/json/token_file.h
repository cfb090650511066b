#pragma once

// The file that lists a server's tokens by their hashes. docs/security.md gives its form.

#include <cstddef>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "proto/rules/token.h"
#include "proto/text/text_input.h"

namespace promised::api {

inline constexpr std::size_t kMaxTokensFileBytes = std::size_t{16} << 20;

// Returns a line of the file, with no newline.
std::string TokenJson(const Token& token);
// An error names the file and the line. It quotes only keys and scopes, because someone may have
// pasted a secret into the file.
absl::StatusOr<std::vector<Token>> ReadTokens(TextInput& text);

}  // namespace promised::api
