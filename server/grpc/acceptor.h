#pragma once

// Accepts the connections of the gRPC port, and hands them to gRPC. Left to itself, gRPC has no
// limit on connections, and never accepts again once it has run out of descriptors.
//
//   accepted ──► silent ──first byte──► served, until gRPC closes it
//                  │                       │ at the limit
//                  ▼                       ▼
//       closed, oldest first          served for two seconds, which is
//       when room is needed           enough to ask what is wrong

#include <sys/types.h>

#include <chrono>
#include <cstdint>
#include <deque>
#include <functional>
#include <map>
#include <set>
#include <string>
#include <string_view>
#include <thread>
#include <utility>

#include "absl/container/flat_hash_map.h"
#include "core/checks/descriptor.h"
#include "core/checks/mutex.h"
#include "server/monitoring/readiness.h"
#include "server/runtime/listen_address.h"
#include "server/runtime/quota.h"

namespace promised::server {

class Acceptor {
 public:
  // `serve` takes over a connection's descriptor. It runs on the acceptor's thread.
  Acceptor(ListenAddress::Sockets sockets, Quota& connections, Readiness& readiness,
           std::function<void(int listener, int connection)> serve);
  ~Acceptor() { Stop(); }

  // Closes the listening sockets.
  void Stop();

  // How many bytes have come on the TCP connection from `peer`, which is as gRPC names it.
  // Thread-safe.
  [[nodiscard]] std::uint64_t BytesReceived(std::string_view peer) const;

 private:
  using SteadyClock = std::chrono::steady_clock;
  struct Silent {
    Descriptor socket;
    int listener;
    std::string peer;
    SteadyClock::time_point since;
  };
  // gRPC does not say when it closes a connection. Its descriptor then names another file, or none.
  struct Served {
    ino_t inode;
    std::string peer;
    Quota::Share share;  // Empty past the limit.
  };

  void Run();
  // Returns zero, or why it cannot accept.
  int AcceptSome(int listener);
  // Serves the connection if it has sent anything. Otherwise closes it.
  void EndSilence(std::uint64_t number);
  void Serve(Silent connection);
  void Forget(int descriptor) ABSL_EXCLUSIVE_LOCKS_REQUIRED(mutex_);
  void ForgetClosed(SteadyClock::duration at_most_every);
  void EndOverdue();
  void EndOldestSurplus();

  ListenAddress::Sockets sockets_;
  Quota& connections_;
  Readiness& readiness_;
  const std::function<void(int, int)> serve_;
  const Descriptor epoll_;
  const Descriptor stop_;  // An eventfd.

  mutable Mutex mutex_;
  absl::flat_hash_map<int, Served> served_ ABSL_GUARDED_BY(mutex_);
  std::set<std::pair<std::string, int>> by_peer_ ABSL_GUARDED_BY(mutex_);

  // These belong to the thread. Connections are numbered as they come.
  std::map<std::uint64_t, Silent> silent_;
  std::uint64_t accepted_;
  // A duplicate of each socket that is past the limit, and when it was first served.
  std::deque<std::pair<SteadyClock::time_point, Descriptor>> surplus_;
  SteadyClock::time_point counted_at_;
  std::thread thread_;
};

}  // namespace promised::server
