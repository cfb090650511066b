#include "server/commit/job_queue.h"

#include <algorithm>
#include <iterator>
#include <utility>

namespace promised::server {
namespace {

// A turn stops taking jobs at these sizes. So no namespace keeps a thread from the others for long,
// and callers can work on one turn's answers during the next turn.
constexpr std::size_t kTurnCommands = 2'000;
constexpr std::size_t kTurnBytes = std::size_t{16} << 20;

struct TurnSize {
  void Add(const Job& job) {
    commands += std::max<std::size_t>(job.commands.size(), 1);
    bytes += job.bytes;
  }
  [[nodiscard]] bool fills_a_turn() const {
    return commands >= kTurnCommands || bytes >= kTurnBytes;
  }

  std::size_t commands = 0;
  std::size_t bytes = 0;
};

bool MayGrow(const engine::Command& command) {
  const auto* settle = std::get_if<engine::Settle>(&command);
  return !engine::IsDeletion(command) && !std::holds_alternative<engine::Get>(command) &&
         !std::holds_alternative<engine::ReadJournal>(command) &&
         !std::holds_alternative<engine::ReadTopic>(command) &&
         !std::holds_alternative<engine::CancelMany>(command) &&
         (settle == nullptr || settle->cause != engine::Cause::kCancelled);
}

engine::Time FirstArrivalIn(const auto& jobs) {
  const auto first =
      std::ranges::find_if(jobs, [](const Job& job) { return job.arrived != engine::kNever; });
  return first == jobs.end() ? engine::kNever : first->arrived;
}

}  // namespace

void RefuseGrowth(std::vector<Job>& jobs, const absl::Status& why) {
  for (Job& job : std::exchange(jobs, {})) {
    if ((job.chain && *job.chain) || std::ranges::any_of(job.commands, MayGrow)) {
      job.Refuse(why);
    } else {
      jobs.push_back(std::move(job));
    }
  }
}

void Job::Refuse(const absl::Status& why) {
  if (chain) *chain = true;
  done(why);
}

void JobQueue::Add(Job job) {
  // Under overload, finishing what has begun comes first. A promise that settles
  // soon also costs the store less.
  const bool overtakes = job.urgent && bytes_ > long_backlog_;
  bytes_ += job.bytes;
  const MutexLock lock(mutex_);
  (overtakes ? overtaking_ : queue_).push_back(std::move(job));
}

std::vector<Job> JobQueue::Take(std::vector<Job> jobs) {
  TurnSize taken;
  for (const Job& job : jobs) taken.Add(job);
  std::vector<Job> broken;
  MutexLock lock(mutex_);
  // Each of the two queues may fill a turn, so that neither starves the other.
  for (std::deque<Job>* queue : {&queue_, &overtaking_}) {
    for (TurnSize size = taken; !queue->empty() && !size.fills_a_turn(); queue->pop_front()) {
      Job& job = queue->front();
      size.Add(job);
      bytes_ -= job.bytes;
      (job.chain && *job.chain ? broken : jobs).push_back(std::move(job));
    }
  }
  lock.unlock();
  for (Job& job : broken) job.Refuse(absl::UnavailableError("an earlier call has failed"));
  return jobs;
}

void JobQueue::PutBack(std::vector<Job> jobs) {
  if (jobs.empty()) return;
  for (const Job& job : jobs) bytes_ += job.bytes;
  const MutexLock lock(mutex_);
  queue_.insert(queue_.begin(), std::make_move_iterator(jobs.begin()),
                std::make_move_iterator(jobs.end()));
}

engine::Time JobQueue::FirstArrival(const std::vector<Job>& taken) const {
  engine::Time first = engine::kNever;
  for (const Job& job : taken) first = std::min(first, job.arrived);
  const MutexLock lock(mutex_);
  return std::min({first, FirstArrivalIn(queue_), FirstArrivalIn(overtaking_)});
}

bool JobQueue::empty() const {
  const MutexLock lock(mutex_);
  return queue_.empty() && overtaking_.empty();
}

}  // namespace promised::server
