#pragma once

#include <string>

#include "client/cpp/api/connection.h"
#include "client/cpp/rpc/callback.h"
#include "promised/callback_options.h"

namespace promised::remote {

// Any thread may call it.
void ReadCallbackUrl(Connection& connection, std::string id, const CallbackOptions& options,
                     Callback<std::string> done);

void ReadStreamUrl(Connection& connection, std::string id, std::string topic,
                   Callback<std::string> done);

}  // namespace promised::remote
