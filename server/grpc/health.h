#pragma once

// gRPC's own health service would do, but it starts threads that poll every
// socket, and each request that one of those reads costs a further wake-up.

#include <memory>
#include <mutex>
#include <unordered_set>

#include "grpc/health.pb.h"
#include "server/grpc/call.h"

namespace promised::server {

// Thread-safe.
class Health {
 public:
  Health();

  [[nodiscard]] grpc::Service& service() { return raw_; }
  // Starts serving both methods on `queue`.
  void Accept(grpc::ServerCompletionQueue& queue, LiveCalls& live);
  // Tells watchers that the server no longer serves, and ends their calls.
  void Stop();

 private:
  class Watcher;

  void Check(const std::shared_ptr<UnaryCall>& call,
             const grpc::health::v1::HealthCheckRequest& question);
  void Watch(const std::shared_ptr<WritingCall>& call,
             const grpc::health::v1::HealthCheckRequest& question);

  RawService raw_;
  std::mutex mutex_;  // Guards the rest.
  bool stopped_ = false;
  std::unordered_set<std::shared_ptr<WritingCall>> watching_;
};

}  // namespace promised::server
