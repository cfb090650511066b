#pragma once

// Callback URLs outlive releases, so their form and what is signed can never change. A ticket is
// the base64url of
//
//   SIGNATURE NAMESPACE "/" ID                       with no options, or
//   SIGNATURE NAMESPACE "/" ID "\0" SEAL OPTIONS     with an encoded v1::CallbackOptions.

#include <optional>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "promised/v1/promised.pb.h"
#include "server/access/grant.h"
#include "server/runtime/signature.h"

namespace promised::server {

// What comes between Context::public_url and a ticket, and what follows the ticket of a page.
inline constexpr char kCallbackPath[] = "/callback/";
inline constexpr char kConfirmSuffix[] = "/confirm";

// The secret part of a callback URL.
struct CallbackTicket {
  static CallbackTicket For(const SigningKey& key, std::string name, const engine::Record& record,
                            const v1::CallbackOptions& options);
  // Nothing unless `text` is what Encode gives for a valid namespace, id and options.
  static std::optional<CallbackTicket> Decode(std::string_view text);

  [[nodiscard]] std::string Encode() const;
  [[nodiscard]] v1::CallbackOptions options() const;

  // Whether it was made with this key for this very promise, and not for another with the same id.
  [[nodiscard]] bool IsFor(const SigningKey& key, const engine::Record& record) const;
  // Whether it has options, and was made with this key. That can be told once its promise is gone.
  [[nodiscard]] bool IsSealedBy(const SigningKey& key) const;

  std::string name;  // Of the namespace.
  std::string id;
  std::string signature;
  // Both are empty if there are no options.
  std::string seal;
  std::string encoded_options;
};

// What a good ticket allows.
struct RedeemedTicket {
  // It can read and settle the one promise. It is null if that is gone, which only a ticket with
  // options is told.
  Caller caller;
  v1::CallbackOptions options;
  engine::Revision revision = 0;  // Zero while the promise is pending.
  bool open = false;              // The promise is pending, and not locked in to follow another.
};

// A caller with no token is not shown the store's own error.
inline absl::Status CallbackUnavailable() {
  return absl::UnavailableError("the server cannot take this now; send it again");
}

inline absl::Status UnknownCallback() {
  return absl::NotFoundError("this callback URL is wrong, or its promise is no longer kept");
}

}  // namespace promised::server
