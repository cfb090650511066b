#pragma once

#include <span>
#include <string>

#include "core/engine/changes.h"
#include "server/store/postgres/connection.h"
#include "server/store/postgres/journal.h"

namespace promised::server::postgres {

// These give the statements that apply `changes` to a namespace. A large commit has more of them,
// and none is larger.

// This one adds the commit's encoded entry to the journal.
Statements WritesToJournal(const std::string& name, const engine::Changes& changes,
                           std::string entry);
// This one empties the journal into the tables, and writes the commit's records there too.
Statements WritesToTables(const std::string& name, const engine::Header& before,
                          std::span<const JournalEntry* const> journal,
                          const engine::Changes& changes);

// Gives the statements that move the first entries of a journal to the tables, with no commit.
Statements WritesOfJournal(const std::string& name, std::span<const JournalEntry* const> entries);

// Removes all of a namespace but its header and its journal, in as many statements as that takes.
absl::Status Clear(const std::string& name, Connection& connection);

}  // namespace promised::server::postgres
