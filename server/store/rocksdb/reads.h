#pragma once

#include <memory>

#include "server/store/rocksdb/journal_buffer.h"
#include "server/store/rocksdb/layout.h"
#include "server/store/store.h"

namespace promised::server::rocks {

// The namespace as the database has it now, which is at `header` once `tail` is
// laid over it. `lease` is kept as long as the snapshot, to keep the database open.
std::unique_ptr<Snapshot> MakeSnapshot(const Tables& tables, const Keys& keys,
                                       std::shared_ptr<const Tail> tail,
                                       const engine::Header& header, std::shared_ptr<void> lease);

}  // namespace promised::server::rocks
