#pragma once

// Callback URLs outlive releases, so their form and what is signed can never change.

#include <optional>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "server/runtime/signature.h"

namespace promised::server {

// What comes between Context::public_url and a ticket.
inline constexpr char kCallbackPath[] = "/callback/";

// The secret part of a callback URL. It is signed along with the promise's sequence number, so it
// is no good for a later promise that has the same id.
struct CallbackTicket {
  static CallbackTicket For(const SigningKey& key, std::string name, const engine::Record& record);
  // Nothing unless `text` is what Encode gives for a valid namespace and id.
  static std::optional<CallbackTicket> Decode(std::string_view text);

  [[nodiscard]] std::string Encode() const;
  [[nodiscard]] bool IsFor(const SigningKey& key, const engine::Record& record) const;

  std::string name;  // Of the namespace.
  std::string id;
  std::string signature;
};

// A caller with no token is not shown the store's own error.
inline absl::Status CallbackUnavailable() {
  return absl::UnavailableError("the server cannot take this now; send it again");
}

inline absl::Status UnknownCallback() {
  return absl::NotFoundError("this callback URL is wrong, or its promise is no longer kept");
}

}  // namespace promised::server
