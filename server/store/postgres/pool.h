#pragma once

// Connections to one database, up to a limit. Callers queue for them, first come first served. If
// PostgreSQL allows fewer, as under a role's connection limit, the pool makes do with those.
//
// A thread of its own keeps their transactions alive, so that PostgreSQL ends only those of a
// frozen server, and closes those that are no longer needed.

#include <chrono>
#include <cstdint>
#include <memory>
#include <set>
#include <string>
#include <thread>
#include <vector>

#include "absl/status/statusor.h"
#include "core/checks/mutex.h"
#include "server/store/postgres/connection.h"

namespace promised::server::postgres {

// Thread-safe.
class Pool {
 public:
  Pool(std::string url, std::size_t limit);
  ~Pool();

  struct Started {
    // Dropping it rolls back what is open, and returns it to the pool.
    std::shared_ptr<Connection> connection;
    Rows rows;
  };
  // Runs statements on a free connection. They are run again on a new one if
  // that had died, so they must be safe to repeat.
  absl::StatusOr<Started> Start(const Statements& statements);

  // Opens a connection outside the limit, for a thread that keeps it. If that fails, the pool gives
  // up one of its own, so that the next try has room.
  absl::StatusOr<std::shared_ptr<Connection>> OpenDedicated();

  // While PostgreSQL is known not to answer, nothing waits for it: what is running
  // fails, and so does Start. Clients can then move to another server.
  void SetSilent(bool silent);

 private:
  using SteadyClock = std::chrono::steady_clock;
  struct Free {
    std::shared_ptr<Connection> connection;
    SteadyClock::time_point since;
  };

  absl::StatusOr<std::shared_ptr<Connection>> Acquire();
  // Releases the lock while it connects.
  absl::StatusOr<std::shared_ptr<Connection>> Grow() ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Release(std::shared_ptr<Connection> connection);
  [[nodiscard]] std::size_t Ceiling() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void LowerCeiling(std::size_t ceiling) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void Maintain();

  const std::string url_;
  const std::size_t limit_;

  Mutex mutex_;
  CondVar changed_;
  std::size_t in_use_ ABSL_GUARDED_BY(mutex_) = 0;
  std::vector<Free> free_ ABSL_GUARDED_BY(mutex_);  // Longest idle first.
  // Those that timed out. They count until their backends end, since PostgreSQL counts them too.
  std::vector<std::shared_ptr<Connection>> abandoned_ ABSL_GUARDED_BY(mutex_);
  std::vector<std::weak_ptr<Connection>> all_ ABSL_GUARDED_BY(mutex_);

  std::set<std::uint64_t> waiting_ ABSL_GUARDED_BY(mutex_);
  std::uint64_t tickets_ ABSL_GUARDED_BY(mutex_) = 0;
  bool opening_ ABSL_GUARDED_BY(mutex_) = false;
  absl::Status open_failure_ ABSL_GUARDED_BY(mutex_);
  SteadyClock::time_point open_failed_at_ ABSL_GUARDED_BY(mutex_);
  std::size_t ceiling_ ABSL_GUARDED_BY(mutex_) = 0;
  SteadyClock::time_point ceiling_until_ ABSL_GUARDED_BY(mutex_);
  bool silent_ ABSL_GUARDED_BY(mutex_) = false;

  StopFlag stop_;
  std::thread keeper_;
};

}  // namespace promised::server::postgres
