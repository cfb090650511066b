#pragma once

// What a server hands out and must later know for its own, with nothing stored but the namespace's
// key, Header::secret. A key of zeros is that of a namespace with no commit, and signs nothing.

#include <cstddef>
#include <string>
#include <string_view>

#include "core/engine/record.h"

namespace promised::server {

using SigningKey = engine::Digest;

SigningKey NewSigningKey();

// The first `bytes` of an HMAC. The first word of `message` keeps the uses of a key apart.
std::string Sign(const SigningKey& key, const std::string& message, std::size_t bytes);
[[nodiscard]] bool Matches(const SigningKey& key, std::string_view given, const std::string& right);

// Reference.proof.
std::string ProofOf(const SigningKey& key, engine::Revision revision);
[[nodiscard]] bool IsProofOf(const SigningKey& key, engine::Revision revision,
                             std::string_view proof);

}  // namespace promised::server
