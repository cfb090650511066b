#include "proto/rules/digest.h"

// The EVP interface costs more to set up than a short write costs to hash.
#define OPENSSL_SUPPRESS_DEPRECATED
#include <openssl/sha.h>

#include <algorithm>
#include <array>

namespace promised::api {

struct DigestBuilder::State : SHA256_CTX {};

DigestBuilder::DigestBuilder(std::string_view operation, std::string_view key)
    : state_(std::make_unique<State>()) {
  SHA256_Init(state_.get());
  Add(operation);
  Add(key);
}

DigestBuilder::~DigestBuilder() = default;

void DigestBuilder::Add(std::uint64_t number) {
  std::array<std::uint8_t, 10> bytes{};
  std::size_t size = 0;
  for (; number >= 0x80; number >>= 7) bytes[size++] = number | 0x80;
  bytes[size++] = number;
  SHA256_Update(state_.get(), bytes.data(), size);
}

void DigestBuilder::Add(std::string_view text) {
  Add(text.size());
  SHA256_Update(state_.get(), text.data(), text.size());
}

Digest DigestBuilder::Finish() {
  std::array<std::uint8_t, SHA256_DIGEST_LENGTH> hash{};
  SHA256_Final(hash.data(), state_.get());
  Digest digest{};
  std::copy_n(hash.begin(), digest.size(), digest.begin());
  return digest;
}

}  // namespace promised::api
