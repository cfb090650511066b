#pragma once

// Reads the requests of the calls that need no token: health checks and reflection.
//
// gRPC buffers a whole message before it compares its size with any limit. So this watches the
// connection of each read in progress, and cancels a call whose connection brings far more than
// such a request could be. Callers with no token then cost a bounded amount of memory, all
// together.

#include <grpcpp/alarm.h>

#include <cstdint>
#include <functional>
#include <map>
#include <string_view>

#include "server/grpc/call.h"

namespace promised::server {

// It belongs to one queue's thread, and must outlive the queue's last event.
class AnonymousReads {
 public:
  using BytesReceived = std::function<std::uint64_t(std::string_view peer)>;

  // With no `bytes_received`, every caller is trusted and nothing is watched.
  AnonymousReads(grpc::ServerCompletionQueue& queue, BytesReceived bytes_received)
      : queue_(queue), bytes_received_(std::move(bytes_received)) {}

  // As Call::Read.
  void Read(const CallPtr& call, Continuation then);

 private:
  struct Reading {
    CallPtr call;
    std::uint64_t bytes_before;
  };

  void CheckSoon();

  grpc::ServerCompletionQueue& queue_;
  const BytesReceived bytes_received_;
  std::map<std::uint64_t, Reading> reading_;  // Oldest first.
  std::uint64_t reads_ = 0;
  grpc::Alarm alarm_;
  bool alarm_set_ = false;
};

}  // namespace promised::server
