#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "core/checks/mutex.h"
#include "core/engine/queues.h"
#include "server/runtime/scheduler.h"

namespace promised::server {

// The workers that found one of a namespace's queues empty. Thread-safe.
class IdleWorkers {
 public:
  using Ticket = std::uint64_t;

  // Call it only from a job's callback. `wake` runs on the commit loop, at most once, and should
  // submit a job that leases up to `max_tasks`.
  Ticket Add(const std::string& queue, std::size_t max_tasks, Scheduler::Task wake);
  // Returns false if the worker has been woken already.
  bool Remove(std::string_view queue, Ticket ticket);

  [[nodiscard]] std::size_t Count(std::string_view queue) const;
  // Returns the first queues after a name that have an idle worker.
  [[nodiscard]] std::vector<std::string> Queues(std::string_view after, std::size_t limit) const;

  // The commit loop calls this to wake just enough workers for the tasks that can be leased,
  // longest idle first. Returns when a queue's rate will next allow more for a worker that is left
  // idle.
  engine::Time WakeFor(const engine::Queues& queues, engine::Time now);
  void WakeAll();

 private:
  struct Worker {
    std::size_t max_tasks;
    Scheduler::Task wake;
  };

  mutable Mutex mutex_;
  Ticket tickets_ ABSL_GUARDED_BY(mutex_) = 0;
  std::map<std::string, std::map<Ticket, Worker>, std::less<>> by_queue_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace promised::server
