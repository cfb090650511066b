#pragma once

#include <memory>
#include <string>

#include "absl/status/status.h"
#include "core/checks/mutex.h"

struct ssl_ctx_st;

namespace promised::server {

// The server's side of TLS, for both fronts. Each handshake takes what is current. Thread-safe.
class Certificates {
 public:
  // The contents of the three files.
  struct Pem {
    std::string certificate;
    std::string key;
    std::string client_ca;  // Empty unless clients must show a certificate.
  };
  struct Checked {
    Pem pem;
    // The context for HTTP. It verifies a client's certificate but does not require one, because
    // the sender of a callback has none.
    std::shared_ptr<ssl_ctx_st> context;
  };

  explicit Certificates(bool mutual) : mutual_(mutual) {}

  [[nodiscard]] bool mutual() const { return mutual_; }

  // Changes nothing unless all parts can be read, and the key is the certificate's.
  absl::Status Set(Pem pem);
  [[nodiscard]] std::shared_ptr<const Checked> current() const;

 private:
  const bool mutual_;
  mutable Mutex mutex_;
  std::shared_ptr<const Checked> current_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace promised::server
