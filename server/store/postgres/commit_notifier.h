#pragma once

// Tells this server of the others' commits, and them of its own, on a thread and
// a connection of its own.
//
// NOTIFY is only a hint, with a poll behind it. It is sent after the commit and
// not in it, where it would take a lock that the whole instance shares.
//
// Its statements are all quick, so it is also who tells that PostgreSQL is silent.

#include <atomic>
#include <chrono>
#include <cstdint>
#include <map>
#include <mutex>
#include <string>
#include <thread>

#include "server/store/postgres/pool.h"
#include "server/store/store.h"

namespace promised::server::postgres {

// Thread-safe.
class Follower {
 public:
  Follower(std::string url, Pool& pool);
  ~Follower();

  void SetListener(Store::Listener* listener);
  void Announce(const std::string& name, std::uint64_t commits);

 private:
  void Run();
  // Returns when the connection fails, or the follower stops.
  absl::Status Follow(Connection& connection);
  absl::StatusOr<Rows> Ask(Connection& connection, const Statements& statements);
  absl::Status SendAnnouncements(Connection& connection);
  absl::Status Poll(Connection& connection);
  void Wake() const;

  const std::string url_;
  Pool& pool_;
  const int wake_;  // An eventfd.
  std::atomic<bool> stopping_ = false;

  std::mutex announcements_mutex_;
  std::map<std::string, std::uint64_t> announcements_;
  std::mutex listener_mutex_;  // Guards these two, and is held during each call.
  Store::Listener* listener_ = nullptr;
  // The next poll reports what transactions from this one on have written.
  std::uint64_t horizon_ = 0;

  // These belong to the thread.
  std::uint64_t incarnation_ = 0;
  std::chrono::steady_clock::time_point asked_at_;
  std::thread thread_;
};

}  // namespace promised::server::postgres
