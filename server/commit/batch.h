#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <vector>

#include "core/engine/engine.h"
#include "server/commit/job_queue.h"
#include "server/commit/namespace_stats.h"
#include "server/runtime/metrics.h"
#include "server/store/store.h"

namespace promised::server {

// Jobs that the engine has run together, and all that is held back until their commit is durable.
struct Batch {
  // The commands that the jobs have yet to run, up to the first deletion.
  static std::vector<const engine::Command*> NextCommands(const std::vector<Job>& jobs);

  // Takes the answers to those commands, and the jobs that they complete. A job in which they end
  // stays in `waiting`, and keeps its part of them.
  void Take(std::vector<Job>& waiting, std::vector<engine::Answer> given);
  // Calls the jobs. `engine` must be as of this batch if one of them reads it.
  void Answer(const engine::Engine* engine, const IdleWorkers& idle_workers);

  [[nodiscard]] bool reads_engine() const;

  std::vector<Job> jobs;
  std::vector<engine::Answer> answers;
  std::size_t bytes = 0;  // Of the jobs.
  engine::Header header;
  // Null if the batch changes nothing. It is still answered only after the batches before it.
  std::shared_ptr<engine::Changes> changes;
  // Null unless the store has left the commit to be synced later.
  std::shared_ptr<StagedCommit> staged;
  Metrics::Instant began;
  NamespaceStats levels;
};

}  // namespace promised::server
