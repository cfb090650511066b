#include "proto/json/token_file.h"

#include <set>
#include <utility>

#include "absl/strings/ascii.h"
#include "core/checks/status_macros.h"
#include "proto/json/members.h"
#include "proto/json/writer.h"

namespace promised::api {
namespace {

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

}  // namespace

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
    if (!token.ok()) return text.ErrorAt(number, token.status());
    tokens.push_back(*std::move(token));
  }
  if (!text.status().ok()) return text.ErrorAt(text.line(), text.status());
  return tokens;
}

}  // namespace promised::api
