#pragma once

#include "absl/status/status.h"
#include "server/commit/job_queue.h"
#include "server/commit/replica.h"

namespace promised::server {

// Whether the job's next command is a deletion.
[[nodiscard]] bool AwaitsDeletion(const Job& job);

// Commits that deletion, unless the engine must run first. A later batch completes the job. The
// replica must be loaded, and have nothing staged.
absl::Status RunDeletion(Replica& replica, Job& job);

}  // namespace promised::server
