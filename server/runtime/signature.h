#pragma once

// Signatures let a server recognise a URL or a reference that it gave out, without storing it. The
// key is one of the namespace's SigningKeys. A namespace with no commit has a key of zeros, which
// verifies nothing.

#include <cstddef>
#include <string>
#include <string_view>

#include "core/engine/record.h"

namespace promised::server {

using SigningKey = engine::Digest;

SigningKey NewSigningKey();

// Returns the first `bytes` of an HMAC. Each use of the key starts `message` with a different word.
std::string Sign(const SigningKey& key, const std::string& message, std::size_t bytes);
[[nodiscard]] bool Matches(const SigningKey& key, std::string_view given, const std::string& right);

// These make and check the field Reference.proof.
std::string ProofOf(const SigningKey& key, engine::Revision revision);
[[nodiscard]] bool IsProofOf(const SigningKey& key, engine::Revision revision,
                             std::string_view proof);

}  // namespace promised::server
