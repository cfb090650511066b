#pragma once

#include <sys/resource.h>

#include <cstddef>

#include "absl/status/statusor.h"

namespace promised::cli {

// Raises the limit on open files so that this many tasks can run at once, and returns the limit as
// it was. It fails if the hard limit is too low.
absl::StatusOr<rlimit> MakeRoomForTasks(std::size_t tasks, std::size_t files_per_task);

}  // namespace promised::cli
