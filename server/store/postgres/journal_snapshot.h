#pragma once

#include <memory>

#include "server/store/postgres/journal.h"
#include "server/store/store.h"

namespace promised::server::postgres {

// Lays a journal over the tables as of its checkpoint. The journal must reach the commit in their
// header, and what it has beyond that is not shown.
std::unique_ptr<StoreSnapshot> WithJournal(std::unique_ptr<StoreSnapshot> tables,
                                           std::shared_ptr<const Journal> journal);

}  // namespace promised::server::postgres
