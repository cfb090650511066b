#pragma once

#include <string>

#include "absl/status/statusor.h"

namespace promised::server {

// An address to listen on: HOST:PORT or unix:PATH.
class ListenAddress {
 public:
  // Checks the address, and that it is free. gRPC's own errors do not say why
  // binding failed, and it would take over the socket of a running server.
  static absl::StatusOr<ListenAddress> Probe(const std::string& text);

  // Whether only this machine can connect.
  [[nodiscard]] bool is_local() const { return is_local_; }

  // Empty for a socket file. An IPv6 address has no brackets.
  [[nodiscard]] const std::string& host() const { return host_; }
  [[nodiscard]] int port() const { return port_; }

  // The address to tell clients, once `port` has been bound.
  [[nodiscard]] std::string Bound(int port) const;

 private:
  explicit ListenAddress(std::string text) : text_(std::move(text)) {}

  absl::Status ProbePort();

  std::string text_;
  std::string host_;
  int port_ = 0;
  bool is_local_ = true;
};

}  // namespace promised::server
