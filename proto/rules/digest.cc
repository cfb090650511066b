#include "proto/rules/digest.h"

// The EVP interface costs more to set up than a short write costs to hash.
#define OPENSSL_SUPPRESS_DEPRECATED
#include <openssl/sha.h>

#include <algorithm>
#include <array>
#include <utility>

namespace promised::api {

struct DigestBuilder::State : SHA256_CTX {
  State() { SHA256_Init(this); }
};

DigestBuilder::DigestBuilder(std::string_view operation, std::string_view key) {
  Add(operation);
  Add(key);
}

DigestBuilder::~DigestBuilder() = default;

void DigestBuilder::Add(std::uint64_t number) {
  std::array<std::uint8_t, 10> bytes{};
  std::size_t size = 0;
  for (; number >= 0x80; number >>= 7) bytes[size++] = number | 0x80;
  bytes[size++] = number;
  Append(bytes.data(), size);
}

void DigestBuilder::Add(std::string_view text) {
  Add(text.size());
  Append(text.data(), text.size());
}

void DigestBuilder::Append(const void* bytes, std::size_t size) {
  if (size <= buffer_.size() - buffered_) {
    std::copy_n(static_cast<const std::uint8_t*>(bytes), size, buffer_.data() + buffered_);
    buffered_ += size;
    return;
  }
  if (!state_) state_ = std::make_unique<State>();
  SHA256_Update(state_.get(), buffer_.data(), std::exchange(buffered_, 0));
  SHA256_Update(state_.get(), bytes, size);
}

Digest DigestBuilder::Finish() {
  State state = state_ ? *state_ : State();
  SHA256_Update(&state, buffer_.data(), buffered_);
  std::array<std::uint8_t, SHA256_DIGEST_LENGTH> hash{};
  SHA256_Final(hash.data(), &state);
  Digest digest{};
  std::copy_n(hash.begin(), digest.size(), digest.begin());
  return digest;
}

}  // namespace promised::api
