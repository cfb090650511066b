#pragma once

// Tells a slow link from a silent server. gRPC gives no sign of a message until all of it has come,
// so this asks the kernel how many bytes the connection has moved. Nor does gRPC say which socket
// that is, so it is found among the process's descriptors by its peer.

#include <cstdint>
#include <string>
#include <vector>

namespace promised::remote {

// Not thread-safe.
class LinkTraffic {
 public:
  // Returns the bytes that have been received from `peer`, or acknowledged by it, since the last
  // call. `peer` is as gRPC names it. The first call for a connection returns zero.
  std::uint64_t SinceLastCall(const std::string& peer);

 private:
  void FindSockets();

  std::string peer_;
  std::vector<int> sockets_;
  std::uint64_t total_ = 0;
};

}  // namespace promised::remote
