#pragma once

#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "core/checks/descriptor.h"

namespace promised::server {

// An address to listen on: HOST:PORT or unix:PATH.
class ListenAddress {
 public:
  // Checks the address, and that it is free, so that a mistake shows before the store is opened.
  static absl::StatusOr<ListenAddress> Probe(const std::string& text);

  struct Sockets {
    std::vector<Descriptor> descriptors;  // They do not block.
    int port = 0;
  };
  // Listens on every address of the host that it can. A wildcard takes both IPv4 and IPv6.
  [[nodiscard]] absl::StatusOr<Sockets> Listen() const;

  // Empty unless it is a socket file.
  [[nodiscard]] const std::string& path() const { return path_; }
  // Whether only this machine can connect.
  [[nodiscard]] bool is_local() const { return is_local_; }

  // Empty for a socket file. An IPv6 address has no brackets.
  [[nodiscard]] const std::string& host() const { return host_; }
  [[nodiscard]] int port() const { return port_; }

  // The address to tell clients, once `port` has been bound.
  [[nodiscard]] std::string Bound(int port) const;

 private:
  explicit ListenAddress(std::string text) : text_(std::move(text)) {}

  absl::Status ProbeSocketFile();
  absl::Status ProbePort();

  std::string text_;
  std::string path_;
  std::string host_;
  int port_ = 0;
  bool is_local_ = true;
};

}  // namespace promised::server
