#pragma once

#include "server/grpc/call.h"
#include "server/service/backend.h"

namespace promised::server {

// Starts serving every method of the API on `queue`.
void AcceptAllMethods(const Backend& backend, RawService& raw, grpc::ServerCompletionQueue& queue,
                      LiveCalls& live);

}  // namespace promised::server
