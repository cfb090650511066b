#pragma once

// What every part of a running server shares. `main`, or a test, wires it.

#include <atomic>
#include <chrono>
#include <cstddef>
#include <functional>
#include <string>

#include "core/engine/record.h"
#include "server/commit/failure_streak.h"
#include "server/commit/store_clock.h"
#include "server/commit/syncer.h"
#include "server/runtime/metrics.h"
#include "server/runtime/quota.h"
#include "server/runtime/scheduler.h"
#include "server/runtime/stall_meter.h"
#include "server/store/store.h"

namespace promised::server {

struct Job;

// docs/server.md describes the flags that set these.
struct Options {
  engine::Duration retention = std::chrono::days(7);
  std::size_t max_pending = 10'000'000;
  std::size_t max_links = 20'000'000;
  std::size_t max_tag_bytes = std::size_t{4} << 30;
  std::size_t max_unread = 10'000;
  std::size_t max_namespaces = 1'000'000;
  std::size_t max_streams = 10'000;
  std::size_t max_waits = 2'000'000;
  std::size_t max_queued_bytes = std::size_t{64} << 20;
  std::size_t max_connections = 100'000;
  std::size_t max_http_connections = 10'000;
  bool test_clock = false;

  // A deletion holds all its records in memory. This limit is fixed, and only tests change it.
  std::size_t max_deleted = 2'500'000;
};

struct Context {
  Context(Store& the_store, Scheduler& for_writers, Scheduler& for_readers, const Options& chosen,
          Metrics& counted)
      : store(the_store),
        writers(for_writers),
        readers(for_readers),
        options(chosen),
        metrics(counted) {}

  Store& store;
  // Commit loops run here. Nothing that a slow reader can delay may run here.
  Scheduler& writers;
  // All other work that reads the store runs here.
  Scheduler& readers;
  const Options options;
  Metrics& metrics;

  StoreClock clock{writers, options.retention};
  FailureStreak failures;
  StallMeter stalls;
  Syncer syncer{writers};

  // How many the store has. Those that other servers add are counted a little later.
  std::atomic<std::size_t> stored_namespaces = 0;
  Quota pending{options.max_pending};
  Quota links{options.max_links};
  Quota tag_bytes{options.max_tag_bytes};
  Quota streams{options.max_streams};
  Quota waits{options.max_waits};
  Quota queued_bytes{options.max_queued_bytes};
  // A reserve for namespaces that have little queued, used once others have filled the queue.
  Quota spare_bytes{options.max_queued_bytes / 2};
  // Each holds a snapshot, and with it perhaps a connection to the store.
  Quota exports{2};
  Quota connections{options.max_connections};
  Quota http_connections{options.max_http_connections};

  // The start of every callback URL, or empty if this server has none to give. It is set before any
  // call.
  std::string public_url;
  // Hears of each job as it joins a namespace's queue. Only the simulation sets it, since a commit
  // does not show where a job that the server submitted itself came among its callers'.
  std::function<void(const std::string& name, const Job&)> on_submit;
};

}  // namespace promised::server
