#include "client/promisectl/post/standard_webhooks.h"

#include <openssl/hmac.h>
#include <openssl/sha.h>

#include <array>

#include "absl/strings/ascii.h"
#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/strip.h"
#include "core/checks/invariant.h"
#include "core/checks/status_macros.h"
#include "proto/rules/digest.h"
#include "proto/rules/field_checks.h"

namespace promised::cli {
namespace {

constexpr std::size_t kMostWebhookKeys = 8;
// The specification's bounds.
constexpr std::size_t kShortestWebhookKey = 24;
constexpr std::size_t kLongestWebhookKey = 64;
constexpr std::size_t kLongestSecretLine = 256;

absl::StatusOr<std::string> ParseWebhookSecret(const std::string& line) {
  constexpr char kAdvice[] = "; make one with: echo whsec_$(openssl rand -base64 32)";
  const absl::string_view text = absl::StripPrefix(absl::StripAsciiWhitespace(line), "whsec_");
  std::string key;
  // The decoder passes over spaces and dots, which a receiver's would not.
  if (text.find_first_of(" \t.") != absl::string_view::npos || !absl::Base64Unescape(text, &key)) {
    return api::Invalid("a secret is whsec_ and then base64", kAdvice);
  }
  if (key.size() >= kShortestWebhookKey && key.size() <= kLongestWebhookKey) return key;
  return api::Invalid("the secret holds ", key.size(), " bytes, and must hold ",
                      kShortestWebhookKey, " to ", kLongestWebhookKey, kAdvice);
}

}  // namespace

absl::StatusOr<WebhookKeys> ReadWebhookKeys(api::TextInput& text) {
  WebhookKeys keys;
  while (text.SkipBlanks()) {
    const std::uint64_t number = text.line();
    const std::string line = text.TakeLine(kLongestSecretLine);
    if (line.starts_with('#')) continue;
    absl::StatusOr<std::string> key = ParseWebhookSecret(line);
    if (keys.size() == kMostWebhookKeys) {
      key = api::Invalid("there are more secrets than the limit of ", kMostWebhookKeys);
    }
    if (!key.ok()) return text.ErrorAt(number, key.status());
    keys.push_back(*std::move(key));
  }
  if (!text.status().ok()) return text.ErrorAt(text.line(), text.status());
  if (keys.empty()) return text.ErrorAt(text.line(), api::Invalid("the file holds no secret"));
  return keys;
}

std::string WebhookIdOf(std::string_view namespace_name, std::string_view id,
                        std::string_view body) {
  api::DigestBuilder digest("webhook", namespace_name);
  digest.Add(id);
  digest.Add(body);
  const api::Digest hash = digest.Finish();
  return "msg_" + absl::BytesToHexString(std::string(hash.begin(), hash.end()));
}

std::string WebhookSignatureOf(const WebhookKeys& keys, std::string_view webhook_id,
                               std::int64_t timestamp, std::string_view body) {
  const std::string message =
      absl::StrCat(std::string(webhook_id), ".", timestamp, ".").append(body);
  std::string signatures;
  for (const std::string& key : keys) {
    std::array<unsigned char, SHA256_DIGEST_LENGTH> mac{};
    Invariant(HMAC(EVP_sha256(), key.data(), static_cast<int>(key.size()),
                   reinterpret_cast<const unsigned char*>(message.data()), message.size(),
                   mac.data(), nullptr) != nullptr,
              "OpenSSL has HMAC-SHA256");
    absl::StrAppend(&signatures, signatures.empty() ? "" : " ", "v1,",
                    absl::Base64Escape(std::string(mac.begin(), mac.end())));
  }
  return signatures;
}

}  // namespace promised::cli
