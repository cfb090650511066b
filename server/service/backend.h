#pragma once

#include "server/access/authenticator.h"
#include "server/access/certificates.h"
#include "server/monitoring/readiness.h"
#include "server/service/service.h"

namespace promised::server {

// The parts of a server that both fronts use. They must outlive the fronts.
struct Backend {
  Context& context;
  Service& service;
  const Authenticator& authenticator;
  const Certificates* certificates;  // Null with no TLS.
  Readiness& readiness;
};

}  // namespace promised::server
