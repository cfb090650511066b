#pragma once

// Serves the routes of route.h over HTTP/1.1, with or without TLS. One thread has every socket, so
// a waiter costs only memory.

#include <memory>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "core/engine/record.h"
#include "server/runtime/listen_address.h"

namespace promised::server {

struct Backend;

class HttpFront {
 public:
  static std::unique_ptr<HttpFront> Make();

  // Only after the service's schedulers have stopped, since one may still be returning from a
  // reply.
  virtual ~HttpFront() = default;

  enum class Routes : std::uint8_t { kAll, kCallbacks };
  // Adds an address, and returns its port. Callers wait until Start.
  virtual absl::StatusOr<int> Bind(const ListenAddress& address, Routes routes) = 0;

  // `hosts` are the names that the server may be called by. A caller has `timeout` for each of the
  // head of a request, its body, and taking a response.
  virtual void Start(const Backend& backend, const std::vector<std::string>& hosts,
                     engine::Duration timeout) = 0;

  // Fails the requests that are waiting for the service.
  virtual void Abort(const absl::Status& why) = 0;

  // Waits for requests in progress, so stop the service first. Its schedulers must still be
  // running.
  virtual void Stop() = 0;
};

}  // namespace promised::server
