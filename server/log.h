#pragma once

// The server's log, on standard error. Values never go in it, and users' text
// only through api::Quote.

#include <string_view>

namespace promised::server {

void LogInfo(std::string_view message);
void LogError(std::string_view message);

}  // namespace promised::server
