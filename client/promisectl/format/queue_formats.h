#pragma once

#include <string>

#include "promised/queries.h"

namespace promised::cli {

// Its name and depths on one line, which also says if it has no worker.
std::string DescribeQueue(const QueueStatus& queue);

}  // namespace promised::cli
