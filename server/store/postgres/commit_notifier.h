#pragma once

// Tells this server of other servers' commits, and tells them of this server's. It has its own
// thread and connection.
//
// NOTIFY is only a hint, with a poll behind it. It is sent after the commit and
// not in it, where it would take a lock that the whole instance shares.
//
// All of its statements are quick, so it also detects a PostgreSQL that has stopped answering.
// Thread-safe.

#include <atomic>
#include <chrono>
#include <cstdint>
#include <map>
#include <string>
#include <thread>

#include "core/checks/descriptor.h"
#include "core/checks/mutex.h"
#include "server/store/postgres/pool.h"
#include "server/store/store.h"

namespace promised::server::postgres {

// Thread-safe.
class CommitNotifier {
 public:
  explicit CommitNotifier(Pool& pool);
  ~CommitNotifier();

  void SetListener(Store::Listener* listener);
  void Announce(const std::string& name, std::uint64_t commits);

 private:
  void Run();
  // Returns when the connection fails, or the notifier stops.
  absl::Status Follow(Connection& connection);
  absl::StatusOr<Rows> Ask(Connection& connection, Statement statement);
  absl::Status SendAnnouncements(Connection& connection);
  absl::Status Poll(Connection& connection);
  void Wake() const;

  Pool& pool_;
  const Descriptor wake_;  // An eventfd.
  std::atomic<bool> stopping_ = false;

  Mutex announcements_mutex_;
  std::map<std::string, std::uint64_t> announcements_ ABSL_GUARDED_BY(announcements_mutex_);
  Mutex listener_mutex_;  // It is held during each call of the listener.
  Store::Listener* listener_ ABSL_GUARDED_BY(listener_mutex_) = nullptr;
  // The next poll reports what transactions from this one on have written. Zero means that commits
  // may have been missed.
  std::uint64_t horizon_ ABSL_GUARDED_BY(listener_mutex_) = 0;

  // These belong to the thread.
  std::uint64_t incarnation_ = 0;
  std::chrono::steady_clock::time_point asked_at_;
  std::thread thread_;
};

}  // namespace promised::server::postgres
