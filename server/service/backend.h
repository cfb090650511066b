#pragma once

#include "server/access/authenticator.h"
#include "server/access/certificates.h"
#include "server/monitoring/readiness.h"
#include "server/service/service.h"

namespace promised::server {

// What stands behind both fronts, and must outlive them.
struct Backend {
  Context& context;
  Service& service;
  const Authenticator& authenticator;
  const Certificates* certificates;  // Null with no TLS.
  const Readiness& readiness;
};

}  // namespace promised::server
