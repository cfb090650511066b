#pragma once

// Reads of the tables in schema.cc.

#include <memory>
#include <string>

#include "server/store/postgres/connection.h"
#include "server/store/postgres/load.h"
#include "server/store/store.h"

namespace promised::server::postgres {

// The tables lack the records of the commits that are still in the journal. `connection` has the
// open transaction that read `loaded`, whose prefetched reads this takes.
std::unique_ptr<StoreSnapshot> ReadTables(const std::string& name,
                                          std::shared_ptr<Connection> connection, Loaded& loaded);

}  // namespace promised::server::postgres
