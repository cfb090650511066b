#pragma once

// Promises as text for people. None of it has a raw control character, other than line ends.

#include <string>

#include "promised/snapshot.h"

namespace promised::cli {

// Returns a short text, which may be empty, with the promise's value, why it was rejected, or what
// it waits for.
std::string Summary(const Snapshot& promise);

// Returns a sentence for Complain. Unlike the others it is not escaped, and has the whole reason.
std::string DescribeRejection(const Snapshot& promise);

// A line for each field.
std::string DescribeInFull(const Snapshot& promise);

// These return the rows of a table. The columns of varying width come last, so that rows line up
// without being buffered.
std::string TableHeading();
std::string TableRow(const Snapshot& promise);

}  // namespace promised::cli
