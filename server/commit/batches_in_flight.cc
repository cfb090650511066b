#include "server/commit/batches_in_flight.h"

#include <cstddef>
#include <utility>

#include "core/checks/invariant.h"
#include "core/checks/status_macros.h"

namespace promised::server {
namespace {

// The engine runs no further ahead of the disk than this, so that batches grow when it is slow.
// Other namespaces share the write of these commits, so the limits also bound their wait.
constexpr std::size_t kMostBatches = 2;
constexpr std::size_t kMostCommands = 4'000;
constexpr std::size_t kMostBytes = std::size_t{16} << 20;

}  // namespace

bool BatchesInFlight::has_room() const {
  std::size_t commands = 0;
  std::size_t bytes = 0;
  for (const Batch& batch : batches_) {
    if (batch.reads_engine()) return false;
    commands += batch.answers.size();
    bytes += batch.bytes;
  }
  return batches_.size() < kMostBatches && commands < kMostCommands && bytes < kMostBytes;
}

absl::Status BatchesInFlight::Answer(Syncs syncs) {
  for (; !batches_.empty(); batches_.pop_front()) {
    Batch& batch = batches_.front();
    if (batch.staged) {
      if (syncs == Syncs::kEnded && !batch.staged->decided()) break;
      PROMISED_RETURN_IF_ERROR(batch.staged->AwaitDurable());
    }
    if (batch.changes) replica_.OnDurable(*batch.changes, std::move(batch.levels), batch.began);
    const engine::Engine* engine = nullptr;
    if (batch.reads_engine()) {
      Invariant(batches_.size() == 1 && replica_.loaded() &&
                    replica_.header().commits == batch.header.commits,
                "a list sees no later batch, which might never be durable");
      engine = &replica_.engine();
    }
    batch.Answer(engine, idle_workers_);
    if (batch.changes) {
      const Revision after = batch.header.revision - batch.changes->settled.size();
      subscribers_.Publish(std::move(batch.changes->settled), after, batch.header.revision);
    }
    RunDeferred();
  }
  return absl::OkStatus();
}

void BatchesInFlight::RefuseAll(const absl::Status& why) {
  for (Batch& batch : std::exchange(batches_, {})) {
    for (Job& job : batch.jobs) job.Refuse(why);
  }
}

void BatchesInFlight::RunDeferred() {
  for (Scheduler::Task& task : std::exchange(deferred_, {})) task();
}

}  // namespace promised::server
