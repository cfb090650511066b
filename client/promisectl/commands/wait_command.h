#pragma once

#include <string>

#include "client/promisectl/input/command.h"
#include "client/promisectl/input/invocation.h"
#include "promised/queries.h"

namespace promised::cli {

// What `wait` does, which is also what --wait does.
Result WaitAndPrint(Invocation& invocation, const std::string& id, const WaitOptions& options);

}  // namespace promised::cli
