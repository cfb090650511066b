#include "server/commit/batch.h"

#include <algorithm>
#include <iterator>
#include <utility>

#include "core/checks/invariant.h"

namespace promised::server {

std::vector<const engine::Command*> Batch::NextCommands(const std::vector<Job>& jobs) {
  std::vector<const engine::Command*> commands;
  for (const Job& job : jobs) {
    for (const engine::Command& command : std::span(job.commands).subspan(job.answered.size())) {
      if (engine::IsDeletion(command)) return commands;
      commands.push_back(&command);
    }
  }
  return commands;
}

void Batch::Take(std::vector<Job>& waiting, std::vector<engine::Answer> given) {
  answers = std::move(given);
  std::span<engine::Answer> rest = answers;
  auto job = waiting.begin();
  for (; job != waiting.end(); ++job) {
    const std::size_t lacking = job->commands.size() - job->answered.size();
    if (lacking > rest.size()) {
      std::ranges::move(std::exchange(rest, {}), std::back_inserter(job->answered));
      break;
    }
    rest = rest.subspan(lacking);
    bytes += job->bytes;
  }
  Invariant(rest.empty(), "each answer goes to the job that asked");
  jobs.assign(std::make_move_iterator(waiting.begin()), std::make_move_iterator(job));
  waiting.erase(waiting.begin(), job);
}

void Batch::Answer(const engine::Engine* engine, const IdleWorkers& idle_workers) {
  std::span<engine::Answer> rest = answers;
  for (Job& job : jobs) {
    std::span<engine::Answer> own = rest.first(job.commands.size() - job.answered.size());
    rest = rest.subspan(own.size());
    if (!job.answered.empty()) {
      std::ranges::move(own, std::back_inserter(job.answered));
      own = job.answered;
    }
    job.done(TurnResult{own, header, job.reads_engine ? engine : nullptr, idle_workers});
  }
}

bool Batch::reads_engine() const { return std::ranges::any_of(jobs, &Job::reads_engine); }

}  // namespace promised::server
