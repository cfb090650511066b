#pragma once

// What the commands that write have in common.

#include "client/promisectl/input/command.h"
#include "client/promisectl/input/invocation.h"
#include "promised/snapshot.h"

namespace promised::cli {

Flag KeyFlag();

// Prints the answer if --json asks for it. A conflict is also explained on standard error.
ExitCode ReportWrite(const Invocation& invocation, const Answer& answer);

// One sentence that shows what is stored.
std::string DescribeConflict(const Snapshot& stored);

}  // namespace promised::cli
