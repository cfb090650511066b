#pragma once

#include <string>
#include <vector>

#include "promised/queries.h"

namespace promised::cli {

// Its name and depths on one line, which also says if it has no worker.
std::string DescribeQueue(const QueueStatus& queue);

std::string QueuesJson(const std::vector<QueueStatus>& queues);

}  // namespace promised::cli
