#include "server/commit/idle_workers.h"

#include <algorithm>
#include <iterator>
#include <utility>

namespace promised::server {

IdleWorkers::Ticket IdleWorkers::Add(const engine::Lease& lease, Scheduler::Task wake) {
  const MutexLock lock(mutex_);
  by_queue_[lease.queue].workers.emplace(++tickets_,
                                         Worker{lease.worker, lease.max_tasks, std::move(wake)});
  // A later batch may have queued a task already.
  to_check_.push_back(lease.queue);
  return tickets_;
}

bool IdleWorkers::Remove(std::string_view queue, Ticket ticket) {
  const MutexLock lock(mutex_);
  const auto found = by_queue_.find(queue);
  if (found == by_queue_.end() || found->second.workers.erase(ticket) == 0) return false;
  Refile(found, found->second.relief);
  return true;
}

std::size_t IdleWorkers::Count(std::string_view queue) const {
  const MutexLock lock(mutex_);
  const auto found = by_queue_.find(queue);
  return found == by_queue_.end() ? 0 : found->second.workers.size();
}

bool IdleWorkers::HasUnversioned(std::string_view queue) const {
  const MutexLock lock(mutex_);
  const auto found = by_queue_.find(queue);
  return found != by_queue_.end() &&
         std::ranges::any_of(found->second.workers,
                             [](const auto& each) { return each.second.taker.version == 0; });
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

void IdleWorkers::Refile(ByQueue::iterator queue, engine::Time relief) {
  auto& [name, waiting] = *queue;
  if (waiting.workers.empty()) relief = engine::kNever;
  if (const engine::Time old = std::exchange(waiting.relief, relief); old != relief) {
    reliefs_.erase({old, name});
    if (relief != engine::kNever) reliefs_.emplace(relief, name);
  }
  if (waiting.workers.empty()) by_queue_.erase(queue);
}

void IdleWorkers::Choose(const engine::Queues& queues, const engine::Queue& queue, engine::Time now,
                         Waiting& waiting, std::vector<Scheduler::Task>& woken) {
  struct Offer {
    engine::Lane::Key lane;
    std::size_t plain;
    std::size_t suspects;
  };
  std::vector<Offer> offers;
  offers.reserve(queue.lanes.size());
  for (const auto& [key, lane] : queue.lanes)
    offers.push_back({key, lane.plain.tasks, lane.suspects.tasks});
  const std::uint32_t highest = queue.settings.HighestVersion(now);
  std::size_t room = std::min(queue.Room(now), queue.tasks[engine::Stage::kQueued]);
  std::set<std::string> given_a_suspect;
  for (auto at = waiting.workers.begin(); at != waiting.workers.end() && room > 0;) {
    Worker& worker = at->second;
    const std::size_t wanted = std::min(worker.max_tasks, room);
    std::size_t taken = 0;
    for (Offer& offer : offers) {
      if (taken == wanted || !offer.lane.IsOpenTo(worker.taker, highest)) continue;
      if (offer.suspects > 0 && !queues.HoldsSuspect(worker.taker.name) &&
          given_a_suspect.insert(worker.taker.name).second) {
        --offer.suspects;
        ++taken;
      }
      const std::size_t plain = std::min(offer.plain, wanted - taken);
      offer.plain -= plain;
      taken += plain;
    }
    if (taken == 0) {
      ++at;
      continue;
    }
    room -= taken;
    woken.push_back(std::move(worker.wake));
    at = waiting.workers.erase(at);
  }
}

engine::Time IdleWorkers::WakeFor(const engine::Queues& queues, std::vector<std::string> changed,
                                  engine::Time now) {
  std::vector<Scheduler::Task> woken;
  MutexLock lock(mutex_);
  std::ranges::move(to_check_, std::back_inserter(changed));
  to_check_.clear();
  for (auto at = reliefs_.begin(); at != reliefs_.end() && at->first <= now; ++at) {
    changed.push_back(at->second);
  }
  std::ranges::sort(changed);
  changed.erase(std::unique(changed.begin(), changed.end()), changed.end());
  for (std::string& name : changed) {
    const auto found = by_queue_.find(name);
    if (found == by_queue_.end()) continue;
    const engine::Queue& queue = queues.Find(name);
    const std::size_t room = queue.Room(now);
    const std::size_t woken_before = woken.size();
    Choose(queues, queue, now, found->second, woken);
    // A worker that is woken may go away, or take less, and another must then be woken.
    if (woken.size() > woken_before && !found->second.workers.empty()) {
      to_check_.push_back(std::move(name));
    }
    const bool held_back = room < queue.tasks[engine::Stage::kQueued];
    const bool has_tasks = queue.tasks[engine::Stage::kQueued] > 0;
    Refile(found, std::min(held_back ? queue.settings.NextRelief(now) : engine::kNever,
                           has_tasks ? queue.settings.NextAbsence(now) : engine::kNever));
  }
  const engine::Time relief = reliefs_.empty() ? engine::kNever : reliefs_.begin()->first;
  lock.unlock();
  for (Scheduler::Task& wake : woken) wake();
  return relief;
}

void IdleWorkers::WakeAll() {
  MutexLock lock(mutex_);
  ByQueue by_queue = std::exchange(by_queue_, {});
  to_check_.clear();
  reliefs_.clear();
  lock.unlock();
  for (auto& [name, waiting] : by_queue) {
    for (auto& [ticket, worker] : waiting.workers) worker.wake();
  }
}

}  // namespace promised::server
