#include "server/runtime/signature.h"

#include <openssl/crypto.h>
#include <openssl/hmac.h>
#include <openssl/rand.h>

#include <array>

#include "absl/strings/str_cat.h"
#include "core/checks/invariant.h"

namespace promised::server {
namespace {

// A proof must fit in the room that a response reserves for a reference. Eight bytes are enough,
// because each guess takes a call with a valid token.
constexpr std::size_t kProofBytes = 8;

}  // namespace

std::string Sign(const SigningKey& key, const std::string& message, std::size_t bytes) {
  std::array<unsigned char, EVP_MAX_MD_SIZE> mac{};
  Invariant(HMAC(EVP_sha256(), key.data(), key.size(),
                 reinterpret_cast<const unsigned char*>(message.data()), message.size(), mac.data(),
                 nullptr) != nullptr,
            "OpenSSL has HMAC-SHA256");
  return {mac.begin(), mac.begin() + bytes};
}

bool Matches(const SigningKey& key, std::string_view given, const std::string& right) {
  return key != SigningKey{} && given.size() == right.size() &&
         CRYPTO_memcmp(given.data(), right.data(), right.size()) == 0;
}

SigningKey NewSigningKey() {
  SigningKey key{};
  Invariant(RAND_bytes(key.data(), key.size()) == 1, "the system has random numbers");
  return key;
}

std::string ProofOf(const SigningKey& key, engine::Revision revision) {
  return Sign(key, absl::StrCat("value ", revision), kProofBytes);
}

bool IsProofOf(const SigningKey& key, engine::Revision revision, std::string_view proof) {
  return Matches(key, proof, ProofOf(key, revision));
}

}  // namespace promised::server
