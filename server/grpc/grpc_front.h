#pragma once

// Serves a Service over gRPC, with health checking and reflection. It uses
// completion queues, since gRPC's callback API stalls after an idle second.

#include <memory>
#include <string>

#include "absl/status/statusor.h"

namespace promised::server {

class Service;

class GrpcFront {
 public:
  // `service` must outlive the front.
  static absl::StatusOr<std::unique_ptr<GrpcFront>> Start(Service& service,
                                                          const std::string& address,
                                                          unsigned threads);

  // Waits for calls in progress, so stop the service first. Its schedulers must
  // still be running.
  virtual ~GrpcFront() = default;

  // The TCP port that was bound.
  [[nodiscard]] virtual int port() const = 0;
};

}  // namespace promised::server
