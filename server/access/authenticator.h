#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "absl/container/flat_hash_map.h"
#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "core/checks/mutex.h"
#include "server/access/grant.h"
#include "server/runtime/metrics.h"

namespace promised::server {

// Identifies the caller of a request, for both fronts. Thread-safe.
class Authenticator {
 public:
  // Unless `needs_token`, everyone may do everything.
  Authenticator(bool needs_token, Metrics& metrics)
      : needs_token_(needs_token), metrics_(metrics) {}

  [[nodiscard]] bool needs_token() const { return needs_token_; }

  // `authorization` is the header's value, or empty. `peer` is for the log of a refusal.
  absl::StatusOr<Caller> Authenticate(std::string_view authorization,
                                      absl::FunctionRef<std::string()> peer) const;
  // Returns null if there is no such token, and logs nothing.
  [[nodiscard]] Caller Find(std::string_view authorization) const;
  // Logs and counts a refusal, and gives its UNAUTHENTICATED.
  absl::Status Refuse(const char* why, const std::string& peer) const;

  // Replaces all tokens, and revokes the grants of those that are not the same as before.
  void SetTokens(std::vector<api::Token> tokens);

 private:
  const bool needs_token_;
  Metrics& metrics_;
  mutable Mutex mutex_;
  absl::flat_hash_map<std::string, Caller> by_hash_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace promised::server
