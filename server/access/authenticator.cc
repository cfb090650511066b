#include "server/access/authenticator.h"

#include <utility>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "server/runtime/log.h"

namespace promised::server {

namespace {

constexpr absl::string_view kScheme = "Bearer ";

bool IsBearer(std::string_view authorization) {
  return absl::StartsWithIgnoreCase({authorization.data(), authorization.size()}, kScheme);
}

}  // namespace

Caller Authenticator::Find(std::string_view authorization) const {
  if (!needs_token_) return Grant::Everything();
  if (!IsBearer(authorization)) return nullptr;
  const absl::string_view header(authorization.data(), authorization.size());
  const absl::string_view secret = absl::StripAsciiWhitespace(header.substr(kScheme.size()));
  // The lookup is not constant-time, but its timing can reveal only a hash and never a secret.
  const std::string hash = api::HashOfSecret({secret.data(), secret.size()});
  const MutexLock lock(mutex_);
  const auto found = by_hash_.find(hash);
  return found == by_hash_.end() ? nullptr : found->second;
}

absl::StatusOr<Caller> Authenticator::Authenticate(std::string_view authorization,
                                                   absl::FunctionRef<std::string()> peer) const {
  if (Caller caller = Find(authorization)) return caller;
  return Refuse(IsBearer(authorization) ? "this server does not know the token"
                                        : "this server needs a bearer token, and none was given",
                peer());
}

absl::Status Authenticator::Refuse(const char* why, const std::string& peer) const {
  LogWarning("a call was not authenticated", {{"peer", peer}, {"reason", why}});
  absl::Status refusal = absl::UnauthenticatedError(why);
  metrics_.CountRefusal(refusal);
  return refusal;
}

void Authenticator::SetTokens(std::vector<api::Token> tokens) {
  const MutexLock lock(mutex_);
  auto before = std::exchange(by_hash_, {});
  for (api::Token& token : tokens) {
    Caller& caller = by_hash_[token.sha256];
    if (const auto same = before.find(token.sha256);
        same != before.end() && same->second->token() == token) {
      caller = std::move(before.extract(same).mapped());
    } else {
      caller = std::make_shared<const Grant>(std::move(token));
    }
  }
  for (const auto& [hash, caller] : before) caller->Revoke();
}

}  // namespace promised::server
