#pragma once

// Reads the requests of the calls that need no token: health checks and reflection.
//
// gRPC buffers a whole message before it compares its size with any limit. So this watches the
// connection of each read in progress, and cancels a call whose connection brings far more than
// such a request could be. Callers with no token then cost a bounded amount of memory, all
// together.

#include <grpcpp/alarm.h>

#include <cstdint>
#include <map>

#include "server/access/authenticator.h"
#include "server/grpc/acceptor.h"
#include "server/grpc/call.h"

namespace promised::server {

// It belongs to one queue's thread, and must outlive the queue's last event.
class AnonymousReads {
 public:
  AnonymousReads(grpc::ServerCompletionQueue& queue, const Authenticator& authenticator,
                 const Acceptor& acceptor)
      : queue_(queue), authenticator_(authenticator), acceptor_(acceptor) {}

  // As Call::Read. A caller who could make other calls too is not watched.
  void Read(const CallPtr& call, Continuation then);

 private:
  struct Reading {
    CallPtr call;
    std::uint64_t bytes_before;
  };

  void CheckSoon();

  grpc::ServerCompletionQueue& queue_;
  const Authenticator& authenticator_;
  const Acceptor& acceptor_;
  std::map<std::uint64_t, Reading> reading_;  // Oldest first.
  std::uint64_t reads_ = 0;
  grpc::Alarm alarm_;
  bool alarm_set_ = false;
};

}  // namespace promised::server
