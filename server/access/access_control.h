#pragma once

#include <optional>
#include <string>
#include <vector>

#include "absl/status/status.h"
#include "server/access/authenticator.h"
#include "server/access/certificates.h"
#include "server/access/reloader.h"

namespace promised::server {

// Paths, each empty if its flag was not given.
struct AccessFiles {
  [[nodiscard]] bool has_tls() const { return !tls_cert.empty(); }
  [[nodiscard]] bool has_authentication() const {
    return !tokens.empty() || !tls_client_ca.empty();
  }

  std::string tokens;
  std::string tls_cert;
  std::string tls_key;
  std::string tls_client_ca;
};

// A server's tokens and certificates, kept in step with their files.
class AccessControl {
 public:
  AccessControl(const AccessFiles& files, Metrics& metrics);

  absl::Status Load();
  // Polls each file as Reloader::Poll does. Returns true if the tokens were replaced, in which case
  // some callers may have been revoked.
  bool Poll(bool now);

  [[nodiscard]] const Authenticator& authenticator() const { return authenticator_; }
  // Null with no TLS.
  [[nodiscard]] const Certificates* certificates() const {
    return certificates_ ? &*certificates_ : nullptr;
  }

 private:
  Metrics& metrics_;
  Authenticator authenticator_;
  std::optional<Certificates> certificates_;
  std::vector<Reloader> reloaders_;
  bool tokens_replaced_ = false;
};

}  // namespace promised::server
