#pragma once

// The steps of a list that Client and BlockingClient share.

#include <string>

#include "client/cpp/api/connection.h"
#include "client/cpp/rpc/callback.h"
#include "promised/queries.h"

namespace promised::remote {

// Reads one page, and leaves its references for Fetch. Any thread.
void ReadListPage(Connection& connection, const ListOptions& options, std::string page_token,
                  Callback<ListPage> done);

}  // namespace promised::remote
