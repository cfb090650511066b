#include "server/commit/idle_workers.h"

#include <iterator>
#include <utility>

namespace promised::server {

IdleWorkers::Ticket IdleWorkers::Add(const std::string& queue, std::size_t max_tasks,
                                     Scheduler::Task wake) {
  const MutexLock lock(mutex_);
  by_queue_[queue].emplace(++tickets_, Worker{max_tasks, std::move(wake)});
  return tickets_;
}

bool IdleWorkers::Remove(std::string_view queue, Ticket ticket) {
  const MutexLock lock(mutex_);
  const auto found = by_queue_.find(queue);
  if (found == by_queue_.end() || found->second.erase(ticket) == 0) return false;
  if (found->second.empty()) by_queue_.erase(found);
  return true;
}

std::size_t IdleWorkers::Count(std::string_view queue) const {
  const MutexLock lock(mutex_);
  const auto found = by_queue_.find(queue);
  return found == by_queue_.end() ? 0 : found->second.size();
}

std::vector<std::string> IdleWorkers::Queues(std::string_view after, std::size_t limit) const {
  const MutexLock lock(mutex_);
  std::vector<std::string> names;
  for (auto at = by_queue_.upper_bound(after); at != by_queue_.end() && names.size() < limit;
       ++at) {
    names.push_back(at->first);
  }
  return names;
}

engine::Time IdleWorkers::WakeFor(const engine::Queues& queues, engine::Time now) {
  engine::Time relief = engine::kNever;
  if (queues.total()[engine::Stage::kQueued] == 0) return relief;
  std::vector<Scheduler::Task> woken;
  MutexLock lock(mutex_);
  for (auto at = by_queue_.begin(); at != by_queue_.end();) {
    auto& [name, workers] = *at;
    // Each of the two maps skips ahead to the other's next name, so the smaller sets the cost.
    const auto queue = queues.by_name().lower_bound(name);
    if (queue == queues.by_name().end()) break;
    if (queue->first != name) {
      at = by_queue_.lower_bound(queue->first);
      continue;
    }
    const std::size_t offerable = queue->second.Offerable(now);
    if (offerable < queue->second.queued.size()) {
      relief = std::min(relief, queue->second.settings.NextRelief(now));
    }
    for (std::size_t taken = 0; taken < offerable && !workers.empty();
         workers.erase(workers.begin())) {
      taken += workers.begin()->second.max_tasks;
      woken.push_back(std::move(workers.begin()->second.wake));
    }
    at = workers.empty() ? by_queue_.erase(at) : std::next(at);
  }
  lock.unlock();
  for (Scheduler::Task& wake : woken) wake();
  return relief;
}

void IdleWorkers::WakeAll() {
  MutexLock lock(mutex_);
  auto by_queue = std::exchange(by_queue_, {});
  lock.unlock();
  for (auto& [name, workers] : by_queue) {
    for (auto& [ticket, worker] : workers) worker.wake();
  }
}

}  // namespace promised::server
