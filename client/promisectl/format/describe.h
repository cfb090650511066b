#pragma once

// Promises as text for people. None of it has a raw control character, other than line ends.

#include <string>

#include "promised/snapshot.h"

namespace promised::cli {

// What there is to say beyond its kind and state: its value, why it was rejected, or what it waits
// for. It is short, and may be empty.
std::string Gist(const Snapshot& promise);

// A sentence for Complain. It alone holds raw text: the whole reason.
std::string DescribeRejection(const Snapshot& promise);

// A line for each field.
std::string DescribeInFull(const Snapshot& promise);

// A row of a table. The id is last but for the gist, so that rows line up without being held back.
std::string TableHeading();
std::string TableRow(const Snapshot& promise);

}  // namespace promised::cli
