#pragma once

#include <string>

#include "server/commit/context.h"
#include "server/commit/namespaces.h"

namespace promised::server {

// Returns the series that docs/monitoring.md lists, in Prometheus's text format. It does not wait
// for the store.
std::string MetricsText(const Context& context, Namespaces& namespaces, bool ready);

}  // namespace promised::server
