// Takes the place of the server's log at link time. Otherwise thousands of
// injected faults would bury the report of a failure.

#include "server/log.h"

namespace promised::server {

void LogInfo(std::string_view /*message*/) {}
void LogError(std::string_view /*message*/) {}

}  // namespace promised::server
