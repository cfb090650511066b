#pragma once

// A store that keeps its latest records in PostgreSQL's journal, over tables in memory. So the
// simulation reaches the code that lays a journal over the tables, and needs no database.

#include <memory>

#include "server/store/store.h"
#include "tests/simulation/journal.h"

namespace promised::test {

// It is for one thread, on which no snapshot is open while a transaction commits.
std::unique_ptr<server::Store> MakeJournaledStore(server::Clock clock, Journal& journal);

}  // namespace promised::test
