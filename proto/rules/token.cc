#include "proto/rules/token.h"

#include <openssl/sha.h>

#include <algorithm>
#include <array>
#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "core/checks/status_macros.h"
#include "proto/json/members.h"
#include "proto/json/writer.h"
#include "proto/rules/random_id.h"
#include "proto/rules/validation.h"

namespace promised::api {
namespace {

constexpr std::array<std::string_view, 6> kRightNames = {"read", "create",  "settle",
                                                         "work", "monitor", "admin"};
constexpr std::size_t kMaxSecretBytes = 512;
constexpr std::size_t kHashDigits = std::size_t{2} * SHA256_DIGEST_LENGTH;

// An empty list could be taken for "all" or for "none", so it is neither.
absl::StatusOr<std::vector<std::string>> AsScope(std::string_view json) {
  if (!json.starts_with('[')) return Expected("an array of strings", json);
  PROMISED_ASSIGN_OR_RETURN(const auto items, ReadJsonArray(json));
  if (items.empty()) return absl::InvalidArgumentError("the list is empty");
  std::vector<std::string> texts;
  for (const std::string_view item : items) {
    PROMISED_ASSIGN_OR_RETURN(texts.emplace_back(), AsString(item));
  }
  return texts;
}

absl::StatusOr<std::set<Right>> AsRights(std::string_view json) {
  PROMISED_ASSIGN_OR_RETURN(const auto names, AsScope(json));
  std::set<Right> rights;
  for (const std::string& name : names) {
    PROMISED_ASSIGN_OR_RETURN(const Right right, ParseRight(name));
    rights.insert(right);
  }
  return rights;
}

absl::StatusOr<Token> ParseToken(const std::string& line) {
  if (!IsUtf8(line)) return NotUtf8Error();
  absl::StatusOr<std::vector<JsonMember>> object = ReadJsonObject(line);
  if (!object.ok()) {
    // The rest of the message quotes the line, where someone may have pasted a secret.
    const absl::string_view message = object.status().message();
    return absl::InvalidArgumentError(
        absl::StrCat(message.substr(0, message.find(" at \"")),
                     "; each line is one object, as `promisectl token` writes it"));
  }
  Members members(*std::move(object));
  for (const char* key : {"name", "sha256", "rights"}) members.Require(key);
  const std::vector<std::string> none;
  Token token{members.Read("name", AsString).value_or(""),
              absl::AsciiStrToLower(members.Read("sha256", AsString).value_or("")),
              members.Read("rights", AsRights).value_or(std::set<Right>()),
              members.Read("namespaces", AsScope).value_or(none),
              members.Read("prefixes", AsScope).value_or(none),
              members.Read("queues", AsScope).value_or(none)};
  PROMISED_RETURN_IF_ERROR(members.Finish("a token"));
  PROMISED_RETURN_IF_ERROR(Validate(token));
  return token;
}

absl::Status InFile(const TextInput& text, std::uint64_t line, const absl::Status& error) {
  return absl::InvalidArgumentError(absl::StrCat(text.name(), ", ", AtLine(line, error).message()));
}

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
  PROMISED_RETURN_IF_ERROR(ValidateName("name", token.name));
  if (token.sha256.size() != kHashDigits ||
      !std::ranges::all_of(token.sha256, absl::ascii_isxdigit)) {
    return absl::InvalidArgumentError("\"sha256\" must be the token's hash: 64 hexadecimal digits");
  }
  for (const std::string& name : token.namespaces) {
    PROMISED_RETURN_IF_ERROR(ValidateName("namespace", name));
  }
  for (const std::string& name : token.queues)
    PROMISED_RETURN_IF_ERROR(ValidateName("queue", name));
  for (const std::string& prefix : token.prefixes) PROMISED_RETURN_IF_ERROR(ValidatePrefix(prefix));
  if (token.rights.contains(Right::kMonitor) && token.scoped()) {
    return absl::InvalidArgumentError(
        "metrics cover the whole server, so a token with the right monitor can have no scope");
  }
  return absl::OkStatus();
}

std::string TokenJson(const Token& token) {
  std::string json = absl::StrCat(R"({"name":)", StringJson(token.name), R"(,"sha256":)",
                                  StringJson(token.sha256));
  const auto add = [&](const char* key, const std::vector<std::string>& texts) {
    if (!texts.empty()) absl::StrAppend(&json, ",\"", key, "\":", StringsJson(texts));
  };
  std::vector<std::string> rights;
  rights.reserve(token.rights.size());
  for (const Right right : token.rights) rights.emplace_back(Name(right));
  add("rights", rights);
  add("namespaces", token.namespaces);
  add("prefixes", token.prefixes);
  add("queues", token.queues);
  return json + "}";
}

absl::StatusOr<std::vector<Token>> ReadTokens(TextInput& text) {
  std::vector<Token> tokens;
  std::set<std::string> hashes;
  while (text.SkipBlanks()) {
    const std::uint64_t number = text.line();
    const std::string line = text.TakeLine(kMaxTokensFileBytes);
    if (line.starts_with('#') || !text.status().ok()) continue;
    absl::StatusOr<Token> token = ParseToken(line);
    if (token.ok() && !hashes.insert(token->sha256).second) {
      token = absl::InvalidArgumentError("an earlier line has the same hash");
    }
    if (!token.ok()) return InFile(text, number, token.status());
    tokens.push_back(*std::move(token));
  }
  if (!text.status().ok()) return InFile(text, text.line(), text.status());
  return tokens;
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
  if (!status.ok()) return InFile(text, line, status);
  return secret;
}

}  // namespace promised::api
