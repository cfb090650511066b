#pragma once

// What one caller may do: its rights, and the scope in which it has them.

#include <atomic>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "absl/status/status.h"
#include "core/engine/command.h"
#include "proto/rules/token.h"

namespace promised::server {

using api::Right;

class Grant;
// Never null.
using Caller = std::shared_ptr<const Grant>;

// Thread-safe. `space` is the valid `namespace` field of a request.
class Grant {
 public:
  // With a `sequence`, it can settle or send to only the promise that has that number.
  explicit Grant(api::Token token, engine::Sequence sequence = 0);

  // Returns the grant of every caller of a server that has no tokens.
  static const Caller& Everything();

  [[nodiscard]] const api::Token& token() const { return token_; }
  [[nodiscard]] bool unlimited() const { return unlimited_; }

  [[nodiscard]] bool Has(Right right) const {
    return (rights_ >> static_cast<int>(right) & 1) != 0;
  }
  [[nodiscard]] bool CoversNamespace(std::string_view space) const;
  [[nodiscard]] bool CoversId(std::string_view id) const;
  [[nodiscard]] bool CoversQueue(std::string_view queue) const;
  [[nodiscard]] bool reads_every_id() const { return Has(Right::kRead) && CoversId(""); }

  // Returns prefixes that cover exactly the ids which are in scope and start with `prefix`. They
  // are sorted, and none is a prefix of another.
  [[nodiscard]] std::vector<std::string> Narrow(const std::string& prefix) const;

  // Each gives OK, or logs and gives PERMISSION_DENIED.
  absl::Status CheckRight(Right right) const;
  absl::Status Check(Right right, std::string_view space) const;
  absl::Status CheckId(Right right, std::string_view space, std::string_view id) const;
  absl::Status CheckQueue(Right right, std::string_view space, std::string_view queue) const;
  absl::Status CheckWholeNamespace(Right right, std::string_view space) const;
  absl::Status CheckWholeServer(Right right) const;
  // Logs and returns PERMISSION_DENIED. In the message, `problem` follows the token's name.
  absl::Status Deny(const std::string& problem) const;

  // Adds to a command the limits that only the engine can check.
  void Confine(engine::Command& command) const;

  // The token has been changed or removed, so calls that are still open must end.
  void Revoke() const { revoked_ = true; }
  [[nodiscard]] bool revoked() const { return revoked_; }

 private:
  const api::Token token_;
  const engine::Sequence sequence_;
  unsigned rights_ = 0;
  bool unlimited_;
  std::vector<std::string> prefixes_;  // As Narrow("") gives them.
  engine::QueueScope queues_;
  mutable std::atomic<bool> revoked_ = false;
};

// The error for a caller whose grant was revoked. It is retryable, and the retry is judged by the
// token as it is now.
inline absl::Status Revoked() {
  return absl::UnavailableError("the token has been changed or removed");
}

}  // namespace promised::server
