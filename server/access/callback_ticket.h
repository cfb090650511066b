#pragma once

// Callback URLs outlive releases, so their form and what is signed can never change. A ticket is
// the base64url of
//
//   SIGNATURE NAMESPACE "/" ID                       with no options, or
//   SIGNATURE NAMESPACE "/" ID "\0" SEAL OPTIONS     with an encoded v1::CallbackOptions.
//
// That of a stream URL has options with only a topic, and is signed apart.

#include <optional>
#include <string>
#include <string_view>

#include "absl/status/status.h"
#include "absl/strings/str_cat.h"
#include "promised/v1/promised.pb.h"
#include "server/access/grant.h"
#include "server/runtime/signature.h"

namespace promised::server {

// What comes between Context::public_url and a ticket, and what follows the ticket of a page.
inline constexpr char kCallbackPath[] = "/callback/";
inline constexpr char kStreamPath[] = "/stream/";
inline constexpr char kConfirmSuffix[] = "/confirm";

// The secret part of a callback URL.
struct CallbackTicket {
  static CallbackTicket For(const SigningKey& key, std::string name, const engine::Record& record,
                            const v1::CallbackOptions& options, bool is_stream = false);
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
  bool is_stream = false;  // The URL's path says so, and not the ticket.
};

// What a good ticket allows.
struct RedeemedTicket {
  // It can read the one promise, and unless it is for a stream, settle that. It is null if the
  // promise is gone, which only a callback with options is told.
  Caller caller;
  v1::CallbackOptions options;
  engine::Revision revision = 0;  // Zero while the promise is pending.
  bool open = false;              // The promise is pending, and not locked in to follow another.
  CallbackTicket given;
};

// A caller with no token is not shown the store's own error.
inline absl::Status CallbackUnavailable() {
  return absl::UnavailableError("the server cannot take this now; send it again");
}

inline absl::Status UnknownCallback(bool is_stream = false) {
  return absl::NotFoundError(absl::StrCat("this ", is_stream ? "stream" : "callback",
                                          " URL is wrong, or its promise is no longer kept"));
}

}  // namespace promised::server
