#pragma once

// How the commands that write report their answers.

#include <string>

#include "client/promisectl/input/command.h"
#include "client/promisectl/input/invocation.h"
#include "promised/operation.h"
#include "promised/snapshot.h"

namespace promised::cli {

// Prints the answer if --json asks for it. A conflict is also explained on standard error.
ExitCode ReportWrite(const Invocation& invocation, const Answer& answer);

// Applies an operation on one promise or queue, and reports it.
Result ApplyAndReport(Invocation& invocation, const Operation& operation);

// Whether the answer is a conflict because the --lease-token is stale.
bool IsFencedOff(const Invocation& invocation, const Answer& answer);

// One sentence that shows what is stored.
std::string DescribeConflict(const Snapshot& stored);

// Applies an operation on a selection, and prints its count, or with --json its answer.
absl::StatusOr<Affected> ApplyAndCount(Invocation& invocation, const Operation& operation);

// One sentence that says why.
std::string DescribeSkipped(const Affected::Skipped& skipped);

// Writes that to standard error for each that the server named, and how many more there are.
void ComplainOfSkipped(const Affected& affected);

// Sends a write again for as long as the server is away or overloaded.
absl::StatusOr<Answer> ApplyThroughOutages(const BlockingClient& client,
                                           const Operation& operation);

}  // namespace promised::cli
