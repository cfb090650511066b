#pragma once

// Serves a Service over gRPC, with health checking and reflection. It uses
// completion queues, since gRPC's callback API stalls after an idle second.

#include <memory>
#include <string>

#include "absl/status/statusor.h"
#include "server/runtime/listen_address.h"

namespace promised::server {

struct Backend;

class GrpcFront {
 public:
  static absl::StatusOr<std::unique_ptr<GrpcFront>> Start(const Backend& backend,
                                                          const ListenAddress& address,
                                                          unsigned threads);

  // Waits for calls in progress, so stop the service first. Its schedulers must
  // still be running.
  virtual ~GrpcFront() = default;

  // Tells those who watch its health of any change in readiness, and fails the calls in progress if
  // the store hangs.
  virtual void UpdateHealth() = 0;

  // The TCP port that was bound.
  [[nodiscard]] virtual int port() const = 0;
};

}  // namespace promised::server
