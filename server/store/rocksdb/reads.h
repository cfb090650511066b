#pragma once

#include <memory>

#include "rocksdb/snapshot.h"
#include "server/store/rocksdb/journal_buffer.h"
#include "server/store/rocksdb/layout.h"
#include "server/store/store.h"

namespace promised::server::rocks {

// The tables as they were at one moment.
using TablesSnapshot = std::shared_ptr<rocksdb::ManagedSnapshot>;

// Returns a snapshot at `header`, made of the tables with `buffer` on top. They are as they were at
// `moment`, or as they are now if that is null. The snapshot keeps `lease`, which keeps the
// database open.
std::unique_ptr<StoreSnapshot> MakeSnapshot(const Tables& tables, TablesSnapshot moment,
                                            const Keys& keys,
                                            std::shared_ptr<const JournalBuffer> buffer,
                                            const engine::Header& header,
                                            std::shared_ptr<void> lease);

}  // namespace promised::server::rocks
