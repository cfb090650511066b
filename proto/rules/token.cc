#include "proto/rules/token.h"

#include <openssl/sha.h>

#include <algorithm>
#include <array>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "core/checks/status_macros.h"
#include "proto/rules/field_checks.h"
#include "proto/rules/random_id.h"
#include "proto/rules/validation.h"
#include "proto/text/text.h"
#include "proto/text/text_input.h"

namespace promised::api {
namespace {

constexpr std::array<std::string_view, 6> kRightNames = {"read", "create",  "settle",
                                                         "work", "monitor", "admin"};
constexpr std::size_t kMaxSecretBytes = 512;
constexpr std::size_t kHashDigits = std::size_t{2} * SHA256_DIGEST_LENGTH;

}  // namespace

std::string_view Name(Right right) { return kRightNames.at(static_cast<std::size_t>(right)); }

absl::StatusOr<Right> ParseRight(std::string_view name) {
  const auto found = std::ranges::find(kRightNames, name);
  if (found != kRightNames.end()) return static_cast<Right>(found - kRightNames.begin());
  return absl::InvalidArgumentError(
      Quote(name) + " is not a right; use read, create, settle, work, monitor or admin");
}

// The prefix lets scanners for leaked secrets tell one.
std::string NewSecret() { return absl::StrCat("promised_", RandomId(), RandomId()); }

// A secret is random, so a slow hash would add nothing.
std::string HashOfSecret(std::string_view secret) {
  std::array<unsigned char, SHA256_DIGEST_LENGTH> hash{};
  SHA256(reinterpret_cast<const unsigned char*>(secret.data()), secret.size(), hash.data());
  return absl::BytesToHexString({reinterpret_cast<const char*>(hash.data()), hash.size()});
}

absl::Status ValidateSecret(std::string_view secret) {
  if (!secret.empty() && secret.size() <= kMaxSecretBytes &&
      std::ranges::all_of(secret, absl::ascii_isgraph) && secret[0] != '{') {
    return absl::OkStatus();
  }
  return absl::InvalidArgumentError(
      "a token is one word of printable ASCII, as `promisectl token` prints it");
}

absl::Status Validate(const Token& token) {
  PROMISED_RETURN_IF_ERROR(CheckName("name", token.name));
  if (token.sha256.size() != kHashDigits ||
      !std::ranges::all_of(token.sha256, absl::ascii_isxdigit)) {
    return absl::InvalidArgumentError("\"sha256\" must be the token's hash: 64 hexadecimal digits");
  }
  for (const std::string& name : token.namespaces) {
    PROMISED_RETURN_IF_ERROR(CheckName("namespace", name));
  }
  for (const std::string& name : token.queues) PROMISED_RETURN_IF_ERROR(CheckName("queue", name));
  for (const std::string& prefix : token.prefixes) PROMISED_RETURN_IF_ERROR(ValidatePrefix(prefix));
  if (token.rights.contains(Right::kMonitor) && token.scoped()) {
    return absl::InvalidArgumentError(
        "metrics cover the whole server, so a token with the right monitor can have no scope");
  }
  return absl::OkStatus();
}

absl::StatusOr<std::string> ReadSecret(const std::string& path) {
  PROMISED_ASSIGN_OR_RETURN(InputFile file, InputFile::Open(path));
  TextInput text(std::move(file));
  text.SkipBlanks();
  std::uint64_t line = text.line();
  std::string secret = text.TakeLine(kMaxSecretBytes);
  absl::StripTrailingAsciiWhitespace(&secret);
  absl::Status status = text.status();
  status.Update(ValidateSecret(secret));
  if (status.ok() && text.SkipBlanks()) {
    line = text.line();
    status = absl::InvalidArgumentError("the file must hold one token and nothing else");
  }
  if (!status.ok()) return text.ErrorAt(line, status);
  return secret;
}

}  // namespace promised::api
