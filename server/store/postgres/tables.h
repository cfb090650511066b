#pragma once

// Reads of the tables in schema.cc.

#include <memory>
#include <string>

#include "server/store/postgres/pool.h"
#include "server/store/postgres/prefetched_reads.h"
#include "server/store/store.h"

namespace promised::server::postgres {

// `started` has an open transaction, and the namespace's header as its first value.
absl::StatusOr<std::unique_ptr<StoreSnapshot>> ReadNamespace(const std::string& name,
                                                             const Pool::Started& started,
                                                             PrefetchedReads prefetched);

}  // namespace promised::server::postgres
