#pragma once

#include <memory>

#include "grpcpp/security/server_credentials.h"
#include "server/access/certificates.h"

namespace promised::server {

// Credentials that follow `certificates`, which must outlive the server.
std::shared_ptr<grpc::ServerCredentials> TlsCredentials(const Certificates& certificates);

}  // namespace promised::server
