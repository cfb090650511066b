#pragma once

// Records as messages. Values are left out, since they may need the store.

#include <cstddef>

#include "core/engine/record.h"
#include "promised/v1/promised.pb.h"

namespace promised::server {

void SetAllButValue(const engine::Record& record, v1::Promise& out);
// An upper bound on the size of a rendered record whose value is given as a reference.
std::size_t BytesWithoutValue(const engine::Record& record);

// `record` is a step that has just been leased.
void SetAllButInput(const engine::Record& record, v1::Task& out);

}  // namespace promised::server
