#pragma once

#include <memory>
#include <string>
#include <thread>
#include <vector>

#include "core/checks/mutex.h"
#include "server/store/postgres/connection.h"

namespace promised::server::postgres {

// Connections to one database. It has as many as were ever used at once, which
// the server's threads bound. A thread of its own keeps their transactions
// alive, so that PostgreSQL ends only those of a frozen server. Thread-safe.
class Pool {
 public:
  explicit Pool(std::string url);
  ~Pool();

  struct Started {
    // Dropping it rolls back what is open, and returns it to the pool.
    std::shared_ptr<Connection> connection;
    Rows rows;
  };
  // Runs statements on a free connection. They are run again on a new one if
  // that had died, so they must be safe to repeat.
  absl::StatusOr<Started> Start(const Statements& statements);

  // While PostgreSQL is known not to answer, nothing waits for it: what is running
  // fails, and so does Start. Clients can then move to another server.
  void SetSilent(bool silent);

 private:
  absl::StatusOr<Started> StartOn(std::shared_ptr<Connection> connection,
                                  const Statements& statements);
  void KeepAlive();

  const std::string url_;
  Mutex mutex_;
  std::vector<std::shared_ptr<Connection>> free_ ABSL_GUARDED_BY(mutex_);
  std::vector<std::weak_ptr<Connection>> all_ ABSL_GUARDED_BY(mutex_);
  bool silent_ ABSL_GUARDED_BY(mutex_) = false;
  StopFlag stop_;
  std::thread keeper_;
};

}  // namespace promised::server::postgres
