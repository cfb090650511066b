#include "server/access/signature.h"

#include <openssl/crypto.h>
#include <openssl/hmac.h>
#include <openssl/rand.h>

#include <array>
#include <utility>

#include "absl/strings/escaping.h"
#include "absl/strings/str_cat.h"
#include "core/engine/invariant.h"
#include "proto/validation.h"

namespace promised::server {
namespace {

// A proof must fit in the room that a page leaves for a reference, and is guessed only by callers
// with a token, a call at a time.
constexpr std::size_t kProofBytes = 8;
constexpr std::size_t kTicketSignatureBytes = 16;

std::string Sign(const SigningKey& key, const std::string& message, std::size_t bytes) {
  std::array<unsigned char, EVP_MAX_MD_SIZE> mac{};
  engine::Invariant(HMAC(EVP_sha256(), key.data(), key.size(),
                         reinterpret_cast<const unsigned char*>(message.data()), message.size(),
                         mac.data(), nullptr) != nullptr,
                    "OpenSSL has HMAC-SHA256");
  return {mac.begin(), mac.begin() + bytes};
}

bool Matches(const SigningKey& key, std::string_view given, const std::string& right) {
  return key != SigningKey{} && given.size() == right.size() &&
         CRYPTO_memcmp(given.data(), right.data(), right.size()) == 0;
}

}  // namespace

SigningKey NewSigningKey() {
  SigningKey key{};
  engine::Invariant(RAND_bytes(key.data(), key.size()) == 1, "the system has random numbers");
  return key;
}

std::string ProofOf(const SigningKey& key, engine::Revision revision) {
  return Sign(key, absl::StrCat("value ", revision), kProofBytes);
}

bool IsProofOf(const SigningKey& key, engine::Revision revision, std::string_view proof) {
  return Matches(key, proof, ProofOf(key, revision));
}

CallbackTicket CallbackTicket::For(const SigningKey& key, std::string name,
                                   const engine::Record& record) {
  // The time too, since after a restore from a backup numbers are given out again.
  const std::string message =
      absl::StrCat("callback ", name, " ", record.sequence, " ",
                   record.create_time.time_since_epoch().count(), " ", record.id);
  return {std::move(name), record.id, Sign(key, message, kTicketSignatureBytes)};
}

std::optional<CallbackTicket> CallbackTicket::Decode(std::string_view text) {
  std::string bytes;
  if (!absl::WebSafeBase64Unescape({text.data(), text.size()}, &bytes)) return std::nullopt;
  const std::size_t slash = bytes.find('/', kTicketSignatureBytes);
  if (slash == std::string::npos) return std::nullopt;
  CallbackTicket ticket{bytes.substr(kTicketSignatureBytes, slash - kTicketSignatureBytes),
                        bytes.substr(slash + 1), bytes.substr(0, kTicketSignatureBytes)};
  v1::CallbackUrlRequest request;
  request.set_namespace_(ticket.name);
  request.set_id(ticket.id);
  if (ticket.name.empty() || !api::Validate(request).ok() || ticket.Encode() != text) {
    return std::nullopt;
  }
  return ticket;
}

std::string CallbackTicket::Encode() const {
  return absl::WebSafeBase64Escape(absl::StrCat(signature, name, "/", id));
}

bool CallbackTicket::IsFor(const SigningKey& key, const engine::Record& record) const {
  return record.id == id && Matches(key, signature, For(key, name, record).signature);
}

}  // namespace promised::server
