#pragma once

// Commits a write that changes nothing, on a thread and a connection of its own.
//
// That shows whether PostgreSQL takes writes. It is also a barrier: standbys receive the log in
// order, so once the write is acknowledged they hold every commit that could be read before it.
// PostgreSQL shows a commit that no standby holds if its wait was cancelled, or its backend ended,
// or the primary restarted.
//
// A write is never abandoned while PostgreSQL lives, because its backend would wait on regardless.

#include <chrono>
#include <cstdint>
#include <memory>
#include <string>
#include <thread>

#include "absl/container/flat_hash_map.h"
#include "absl/status/status.h"
#include "core/checks/mutex.h"
#include "core/engine/record.h"
#include "server/store/postgres/pool.h"

namespace promised::server::postgres {

// A namespace's latest commit, as one transaction saw it.
struct SeenCommit {
  std::uint64_t incarnation = 0;
  std::uint64_t number = 0;
  bool needs_standby = false;
};

// Thread-safe. Every failure is UNAVAILABLE.
class WriteProbe {
 public:
  static constexpr char kAwaitingStandby[] = "PostgreSQL is waiting for a synchronous standby";

  explicit WriteProbe(Pool& pool);
  ~WriteProbe();

  // Waits a few seconds for a write that begins after this call, and returns PostgreSQL's time.
  absl::StatusOr<engine::Time> Write();
  // Not OK while a write has waited for longer than that. Others would only pile up behind it.
  [[nodiscard]] absl::Status overdue() const;
  [[nodiscard]] bool awaits_standby() const;

  // Returns once the synchronous standbys, if there are any, are known to hold `commit`.
  absl::Status AwaitStandbys(const std::string& name, const SeenCommit& commit);
  // Notes a commit that PostgreSQL has acknowledged to this server.
  void OnReplicated(const std::string& name, const SeenCommit& commit);

 private:
  using SteadyClock = std::chrono::steady_clock;

  void Run();
  absl::StatusOr<engine::Time> WriteOnce();
  [[nodiscard]] bool IsOverdue() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  [[nodiscard]] absl::Status Unconfirmed() const ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);

  Pool& pool_;
  mutable Mutex mutex_;
  CondVar changed_;
  std::shared_ptr<Connection> connection_ ABSL_GUARDED_BY(mutex_);
  bool stopping_ ABSL_GUARDED_BY(mutex_) = false;
  // Writes are numbered. At most one has begun and not ended.
  std::uint64_t wanted_ ABSL_GUARDED_BY(mutex_) = 0;
  std::uint64_t begun_ ABSL_GUARDED_BY(mutex_) = 0;
  std::uint64_t ended_ ABSL_GUARDED_BY(mutex_) = 0;
  SteadyClock::time_point begun_at_ ABSL_GUARDED_BY(mutex_);
  absl::StatusOr<engine::Time> result_ ABSL_GUARDED_BY(mutex_);
  bool needs_standby_ ABSL_GUARDED_BY(mutex_) = false;
  // A cache, which is emptied when it grows large.
  absl::flat_hash_map<std::string, SeenCommit> replicated_ ABSL_GUARDED_BY(mutex_);
  std::thread thread_;
};

}  // namespace promised::server::postgres
