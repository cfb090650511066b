#pragma once

#include <memory>

#include "server/store/rocksdb/journal_buffer.h"
#include "server/store/rocksdb/layout.h"
#include "server/store/store.h"

namespace promised::server::rocks {

// Returns a snapshot at `header`, made of the tables as they are now with `buffer` on top. The
// snapshot keeps `lease`, which keeps the database open.
std::unique_ptr<StoreSnapshot> MakeSnapshot(const Tables& tables, const Keys& keys,
                                            std::shared_ptr<const JournalBuffer> buffer,
                                            const engine::Header& header,
                                            std::shared_ptr<void> lease);

}  // namespace promised::server::rocks
