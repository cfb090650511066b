#pragma once

#include "server/flags.h"

namespace promised::server {

// Shares the process's file descriptors among its parts, so that no crowd of callers can leave the
// store without any. It raises the soft limit to the hard one, and lowers the limits on connections
// in `flags` until they fit. Returns how many files RocksDB may keep open.
int BudgetDescriptors(Flags& flags);

}  // namespace promised::server
