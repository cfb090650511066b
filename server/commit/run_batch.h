#pragma once

#include <vector>

#include "absl/status/statusor.h"
#include "server/commit/batch.h"
#include "server/commit/job_queue.h"
#include "server/commit/replica.h"

namespace promised::server {

// Fires the times that are due, runs `jobs` up to their first deletion, and stages one commit for
// all that. The jobs that this completes move to the batch. If the store keeps it waiting, more are
// taken from `queue`. The replica must be loaded, and have nothing staged if NeedsPrefetch says so.
absl::StatusOr<Batch> RunBatch(Replica& replica, std::vector<Job>& jobs, JobQueue& queue);

}  // namespace promised::server
