// How a test moves its namespace's time. Each command makes at most one move, to the next time that
// is due, and the next turn fires that. server/service/advance_call.h repeats the command.

#include <algorithm>
#include <utility>

#include "absl/time/time.h"
#include "core/engine/interpreter.h"

namespace promised::engine {
namespace {

// The clock runs on from its goal, and must stay among the times that can be written.
constexpr Time kLatestGoal = std::chrono::sys_days(std::chrono::year(9000) / 1 / 1);

// Whether a promise's fire time is the end of a silence. Workers live by the real clock, so that
// moves with the namespace's.
bool IsListening(const Record& record) {
  return record.step() ? record.step()->stage == Stage::kLeased : record.kind == Kind::kDeferred;
}

// The id of a task that a worker is busy with; empty if there is none. One that has been handed
// over for long is no worker's.
std::string BusyTask(const Graph& graph, Time now) {
  for (const auto& [age, node] : graph.index().With(TermOf(Stage::kLeased))) {
    const Record& record = node->record;
    if (!record.step()->extended || record.fire_time() <= now + record.heartbeat()) {
      return record.id.str();
    }
  }
  return "";
}

Time NextEvent(const Graph& graph, Time now) {
  Time next = std::min(graph.queues().NextRelief(), graph.NextScheduleDue());
  for (const Node* node : graph.Agenda()) {
    if (node->due >= next) break;
    next = std::min(next, IsListening(node->record) ? node->record.deadline : node->due);
  }
  for (const auto& [name, queue] : graph.queues().by_name()) {
    if (queue.tasks[Stage::kQueued] > 0) next = std::min(next, queue.settings.NextRelief(now));
  }
  return next;
}

}  // namespace

Answer Interpreter::Serve(const Advance& advance) {
  const Time now = cascade_.now();
  const auto* to = std::get_if<Time>(&advance.goal);
  if (advance.digest != header_.advance_digest) {
    if (!advance.begins) {
      return {absl::FailedPreconditionError("a later advance of the namespace has ended this one")};
    }
    if (At(advance.goal) < now || At(advance.goal) > kLatestGoal) {
      return {absl::InvalidArgumentError(
          "the namespace's time is " +
          absl::FormatTime("%Y-%m-%dT%H:%M:%SZ",
                           absl::FromUnixMicros(now.time_since_epoch().count()),
                           absl::UTCTimeZone()) +
          (At(advance.goal) < now ? ", and cannot go back" : ", and cannot pass the year 9000"))};
    }
    header_.advance_digest = advance.digest;
    header_.advance_goal = header_.advanced + (At(advance.goal) - now);
    cascade_.TouchHeader();
  }

  Progress progress{.busy_task = BusyTask(graph_, now)};
  bool is_awaited = !progress.busy_task.empty();
  for (const auto& [name, queue] : graph_.queues().by_name()) {
    if (!queue.HasOffer(now)) continue;
    const auto& offering = progress.offering.emplace_back(name, queue.latest_lease);
    is_awaited |= std::ranges::count(advance.unserved, offering) == 0;
  }
  if (!is_awaited) {
    const Duration left = to != nullptr ? *to - now : header_.advance_goal - header_.advanced;
    const Duration to_next = std::min(NextEvent(graph_, now), kLatestTime) - now;
    progress.is_done = left <= Duration::zero() && to_next > Duration::zero();
    progress.has_moved = std::min(left, to_next) > Duration::zero();
    if (progress.has_moved) MoveClock(std::min(left, to_next));
  }
  progress.time = cascade_.now();
  return {.progress = Shared(std::move(progress))};
}

void Interpreter::MoveClock(Duration by) {
  header_.advanced += by;
  header_.clock += by;
  cascade_.TouchHeader();
  for (Node* node : graph_.Agenda()) {
    if (IsListening(node->record)) cascade_.MoveStageEnd(*node, by);
  }
  for (auto& [name, settings] : graph_.queues().Settings()) {
    if (settings.presences.empty()) continue;
    for (QueueSettings::Presence& presence : settings.presences) presence.until += by;
    cascade_.ConfigureQueue(name, std::move(settings));
  }
}

}  // namespace promised::engine
