#pragma once

#include <string>

#include "promised/queue.h"

namespace promised::cli {

// Its name, depths, settings and runs by version on one line, which also says if it has no worker.
std::string DescribeQueue(const QueueStatus& queue);

// A group's name and counts on one line, with the limit that holds it.
std::string DescribeGroup(const QueueGroup& group);

// A few words on what keeps a task from being leased. `limit` must be one.
std::string DescribeLimit(QueueLimit limit);

// These return the rows of a table.
std::string QueueHeading();
std::string QueueRow(const QueueStatus& queue);

}  // namespace promised::cli
