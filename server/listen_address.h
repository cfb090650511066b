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

  // The address to tell clients, once `port` has been bound.
  [[nodiscard]] std::string Bound(int port) const;

 private:
  ListenAddress(std::string text, bool is_local) : text_(std::move(text)), is_local_(is_local) {}

  std::string text_;
  bool is_local_;
};

}  // namespace promised::server
