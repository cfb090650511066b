// Takes the place of the server's log at link time. Otherwise thousands of
// injected faults would bury the report of a failure.

#include "server/runtime/log.h"

namespace promised::server {

void Log(LogLevel /*level*/, std::string_view /*message*/, LogFields /*fields*/) {}

}  // namespace promised::server
