#pragma once

#include "server/access/authenticator.h"
#include "server/grpc/call.h"
#include "server/service/service.h"

namespace promised::server {

// Starts serving every method of the API on `queue`.
void AcceptAllMethods(Service& service, const Authenticator& authenticator, RawService& raw,
                      grpc::ServerCompletionQueue& queue, LiveCalls& live);

}  // namespace promised::server
