#pragma once

// Serves reflection under both of its names. gRPC's own has only the older name, and takes a thread
// and any number of bytes for each caller.

#include <array>
#include <string>
#include <vector>

#include "server/grpc/anonymous_reads.h"
#include "server/grpc/call.h"
#include "server/runtime/quota.h"

namespace promised::server {

// Thread-safe.
class Reflection {
 public:
  // `others` are the full names of the server's other services.
  explicit Reflection(std::vector<std::string> others);

  void Register(grpc::ServerBuilder& builder);
  // Starts serving on `queue`.
  void Accept(grpc::ServerCompletionQueue& queue, LiveCalls& live, AnonymousReads& reads);

 private:
  void ServeNext(const CallPtr& call, AnonymousReads& reads, Quota::Share share);

  std::vector<std::string> services_;
  std::array<RawService, 2> raw_;
  Quota streams_{32};
};

}  // namespace promised::server
