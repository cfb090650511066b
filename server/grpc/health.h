#pragma once

// gRPC's own health service would do, but it starts threads that poll every
// socket, and each request that one of those reads costs a further wake-up.

#include <memory>
#include <unordered_map>

#include <optional>
#include "core/checks/mutex.h"
#include "grpc/health.pb.h"
#include "server/grpc/anonymous_reads.h"
#include "server/grpc/call.h"
#include "server/monitoring/readiness.h"
#include "server/runtime/quota.h"

namespace promised::server {

// It says what Readiness does. Thread-safe.
class Health {
 public:
  explicit Health(const Readiness& readiness);

  [[nodiscard]] grpc::Service& service() { return raw_; }
  [[nodiscard]] static std::string name();
  // Starts serving both methods on `queue`.
  void Accept(grpc::ServerCompletionQueue& queue, LiveCalls& live, AnonymousReads& reads);
  // Tells watchers of any change.
  void Update();
  // Tells watchers that the server no longer serves, and ends their calls.
  void Stop();

 private:
  class Watcher;

  void Check(const CallPtr& call, const grpc::health::v1::HealthCheckRequest& request);
  void Watch(const CallPtr& call, const grpc::health::v1::HealthCheckRequest& request);
  // Writes to a watcher until it is up to date. `told` is what it last heard, if anything.
  void Tell(const CallPtr& call, std::optional<bool> told);

  const Readiness& readiness_;
  RawService raw_;
  Quota watchers_{10'000};
  Mutex mutex_;
  bool stopped_ ABSL_GUARDED_BY(mutex_) = false;
  // The watchers that have no write in progress, and whether each last heard that the server is
  // serving.
  std::unordered_map<CallPtr, bool> watching_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace promised::server
