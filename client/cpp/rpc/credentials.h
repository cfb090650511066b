#pragma once

#include <optional>
#include <string>

#include "absl/status/statusor.h"
#include "promised/client_options.h"

namespace promised::remote {

// What a client shows to a server, and what it asks of one.
class Credentials {
 public:
  // In PEM. With no `roots`, the system's are trusted.
  struct Tls {
    std::string roots;
    std::string key;
    std::string certificate;
  };

  // Reads the files that `options` names.
  explicit Credentials(const ClientOptions& options);

  // INVALID_ARGUMENT if they cannot be used.
  [[nodiscard]] const absl::Status& status() const { return status_; }

  // The value of the header; empty with no token.
  [[nodiscard]] const std::string& authorization() const { return authorization_; }

  // From the files as they are now or, if those are being replaced, as they last were.
  const std::optional<Tls>& CurrentTls();

 private:
  absl::Status Load();

  const ClientOptions& options_;
  std::string authorization_;
  std::optional<Tls> tls_;
  const absl::Status status_ = Load();
};

}  // namespace promised::remote
