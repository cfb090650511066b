#pragma once

// Makes checkpoints behind the commits, on a thread of its own.
//
// A checkpoint writes the tables while turns go on, and takes the namespace's lock only to commit.
// So the tables never change during a turn. It changes nothing that a reader can see, and one that
// fails is not tried again: a commit that finds the journal full makes a checkpoint itself.

#include <deque>
#include <string>
#include <thread>

#include "absl/status/status.h"
#include "core/checks/mutex.h"
#include "server/store/postgres/journal.h"
#include "server/store/postgres/journal_cache.h"
#include "server/store/postgres/pool.h"

namespace promised::server::postgres {

// Thread-safe.
class Checkpointer {
 public:
  Checkpointer(Pool& pool, const JournalCache& journals);
  ~Checkpointer();

  // Asks for a checkpoint of all that the cache will have of the namespace's journal by then.
  void Request(const std::string& name);

 private:
  void Run();
  absl::Status Checkpoint(const std::string& name, const Journal& journal);

  Pool& pool_;
  const JournalCache& journals_;
  Mutex mutex_;
  CondVar changed_;
  std::deque<std::string> requested_ ABSL_GUARDED_BY(mutex_);
  bool stopping_ ABSL_GUARDED_BY(mutex_) = false;
  std::thread thread_;
};

}  // namespace promised::server::postgres
