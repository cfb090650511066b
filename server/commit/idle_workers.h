#pragma once

#include <cstddef>
#include <cstdint>
#include <functional>
#include <map>
#include <mutex>
#include <string>
#include <string_view>
#include <vector>

#include "core/engine/queues.h"
#include "server/runtime/scheduler.h"

namespace promised::server {

// The workers that found one of a namespace's queues empty. Thread-safe.
class IdleWorkers {
 public:
  using Ticket = std::uint64_t;

  // Only from a job's completion. `wake` runs on the commit loop, at most once,
  // and should submit a job that leases up to `max_tasks`.
  Ticket Add(const std::string& queue, std::size_t max_tasks, Scheduler::Task wake);
  // False if it has been woken.
  bool Remove(std::string_view queue, Ticket ticket);

  [[nodiscard]] std::size_t Count(std::string_view queue) const;
  // The first of the queues that have any, in order.
  [[nodiscard]] std::vector<std::string> Queues(std::size_t limit) const;

  // For the commit loop: wakes just enough for the tasks, longest idle first.
  void WakeFor(const engine::Queues& queues);
  void WakeAll();

 private:
  struct Worker {
    std::size_t max_tasks;
    Scheduler::Task wake;
  };

  mutable std::mutex mutex_;  // Guards the rest.
  Ticket tickets_ = 0;
  std::map<std::string, std::map<Ticket, Worker>, std::less<>> by_queue_;
};

}  // namespace promised::server
