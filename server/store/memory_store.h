#pragma once

#include <memory>

#include "server/store/store.h"

namespace promised::server {

// A store that lasts as long as the process, for tests and for trying things.
std::unique_ptr<Store> MakeMemoryStore(Clock clock);

}  // namespace promised::server
