// The life of a task, and the heartbeats that a lease shares with a deferred.
//
//   source settles ──► queued ──► leased ──► answered: settled, or adopting
//                        ▲          │ lapses, or asks for a retry
//                        │          ▼
//                        └───── backing off ──► no attempts left: abandoned

#include <algorithm>
#include <chrono>
#include <memory>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/checks/invariant.h"
#include "core/engine/interpreter.h"

namespace promised::engine {
namespace {

// After an outage, clients get this long to reconnect besides their interval.
constexpr std::chrono::seconds kReconnectGrace{3};

constexpr Duration kFirstBackOff = std::chrono::milliseconds(250);
constexpr Duration kLongestBackOff = std::chrono::minutes(1);

// Bounds what a task adds to a response, besides its strings and its input.
constexpr std::uint64_t kTaskOverhead = 128;

// It doubles with each attempt, and is stretched by up to as much again. A task
// that kills its worker takes the worker's other tasks with it, and they must
// not come back beside it every time.
Duration BackOff(const Step& step) {
  const Duration least =
      std::min(kFirstBackOff * (1 << std::min(step.attempts - 1, 16U)), kLongestBackOff);
  const std::uint64_t scattered = (step.place * 64 + step.attempts) * 0x9e3779b97f4a7c15;
  return least + least * static_cast<int>(scattered >> 54) / 1024;
}

Task TaskFor(const Node& node) {
  return {node.record, node.sourcing ? node.sourcing->outcome : nullptr};
}

std::uint64_t BytesOfTask(const Node& node) {
  const Step& step = *node.record.step;
  std::uint64_t bytes = kTaskOverhead + node.record.id.size() + step.source.size();
  if (!node.sourcing) return bytes + step.submitted_size;
  return bytes + node.sourcing->outcome->origin.size() + node.sourcing->outcome->value.size;
}

bool InScope(const Record& record, const QueueScope& queues) {
  return !queues || (record.step && record.step->place != 0 &&
                     std::ranges::find(*queues, record.step->queue()) != queues->end());
}

absl::Status Misuse(const std::string& id, const char* problem) {
  return absl::InvalidArgumentError(absl::StrCat("\"", id, "\" ", problem));
}

}  // namespace

std::vector<Task> Interpreter::Grant(const Lease& lease) {
  std::vector<Task> tasks;
  for (Node* node : graph_.queues().LeasedWith(lease.key)) {
    Renew(*node);
    tasks.push_back(TaskFor(*node));
  }
  if (!tasks.empty()) return tasks;

  for (std::uint64_t bytes = 0; tasks.size() < lease.max_tasks;) {
    const auto& queued = graph_.queues().Find(lease.queue).queued;
    if (queued.empty()) break;
    Node& node = *queued.begin()->second;
    bytes += BytesOfTask(node);
    if (bytes > lease.max_bytes && !tasks.empty()) break;
    Step step = *node.record.step;
    Invariant(step.stage == Stage::kQueued, "only a queued task is leased");
    step.stage = Stage::kLeased;
    ++step.attempts;
    step.token = ++header_.sequence;
    step.lease_key = lease.key;
    cascade_.SetStep(node, std::move(step), At(node.record.heartbeat));
    tasks.push_back(TaskFor(node));
  }
  return tasks;
}

Interpreter::Result Interpreter::Apply(const Heartbeat& heartbeat) {
  const std::string& id = heartbeat.id;
  if (absl::Status status = Admit({&id, 1}, heartbeat.create_missing, 0); !status.ok()) {
    return status;
  }
  const auto [node, record] = FindOrMake(id);
  if (!InScope(*record, heartbeat.queues)) return UnknownId(name_, id);
  if (record->step) {
    if (heartbeat.token == 0) return Misuse(id, "is a step, so its heartbeat needs a task's token");
    if (node == nullptr || record->step->token != heartbeat.token) return WriteResult::kConflict;
    if (record->step->stage != Stage::kLeased) {
      Step step = *record->step;
      step.stage = Stage::kLeased;
      // The task leaves its old lease key, since a retry of that Lease call must still fit in one
      // response.
      step.lease_key = {};
      cascade_.SetStep(*node, std::move(step));
    }
  } else {
    if (heartbeat.token != 0) return Misuse(id, "is not a step, so it has no lease");
    if (record->kind != Kind::kDeferred) return Misuse(id, "is not a deferred or a step");
    if (node == nullptr || record->adoption) return WriteResult::kConflict;
    if (record->heartbeat == Duration::zero()) record->heartbeat = heartbeat.interval;
    if (record->heartbeat == Duration::zero()) {
      return Misuse(id, "has no heartbeat interval; give it one when you create it");
    }
  }
  Renew(*node);
  return WriteResult::kApplied;
}

Interpreter::Result Interpreter::Apply(const Complete& complete) {
  const auto [node, record] = cascade_.Find(complete.id);
  if (record == nullptr || !InScope(*record, complete.queues)) return UnknownId(name_, complete.id);
  if (!record->step) return Misuse(complete.id, "is not a step, so it has no task to complete");
  if (node == nullptr || record->step->token != complete.token) {
    return Repeat(*record, complete.digest);
  }

  if (const auto* outcome = std::get_if<Complete::Outcome>(&complete.answer)) {
    if (record->kind == Kind::kFinally && outcome->cause == Cause::kNone) {
      cascade_.PassOn(*node, complete.digest);
    } else {
      cascade_.Conclude(*node, outcome->cause, outcome->content, complete.digest);
    }
    return WriteResult::kApplied;
  }
  Step step = *record->step;
  step.token = 0;
  if (const auto* retry = std::get_if<Complete::Retry>(&complete.answer)) {
    step.retry_digest = complete.digest;
    step.last_failure = retry->failure.empty() ? "the worker asked for a retry" : retry->failure;
    FailAttempt(*node, std::move(step), retry->after);
    return WriteResult::kApplied;
  }
  const auto& target = std::get<std::string>(complete.answer);
  if (absl::Status status = Admit({&target, 1}, complete.create_missing, 0); !status.ok()) {
    return status;
  }
  step.stage = Stage::kAdopting;
  cascade_.SetStep(*node, std::move(step));
  LockIn(*node, target, complete.digest);
  return WriteResult::kApplied;
}

void Interpreter::Renew(Node& node) {
  node.record.fire_time = At(node.record.heartbeat);
  graph_.SetDue(node, DueTime(node));
  cascade_.Touch({&node, &node.record});
}

void Interpreter::Lapse(Node& node) {
  Record& record = node.record;
  if (record.step && record.step->stage == Stage::kBackingOff) {
    Step step = *record.step;
    step.stage = Stage::kQueued;
    return cascade_.SetStep(node, std::move(step));
  }
  if (record.fire_time - record.heartbeat < bounds_.resumed_at) {
    record.fire_time = bounds_.resumed_at + kReconnectGrace + record.heartbeat;
    graph_.SetDue(node, DueTime(node));
    return cascade_.Touch({&node, &record});
  }
  if (!record.step) return cascade_.Conclude(node, Cause::kAbandoned);
  Step step = *record.step;
  step.last_failure = "the lease lapsed";
  FailAttempt(node, std::move(step), std::nullopt);
}

void Interpreter::FailAttempt(Node& node, Step step, std::optional<Duration> back_off) {
  const Duration delay = back_off.value_or(BackOff(step));
  step.stage = delay == Duration::zero() ? Stage::kQueued : Stage::kBackingOff;
  cascade_.SetStep(node, step, delay == Duration::zero() ? kNever : At(delay));
  if (step.attempts < step.max_attempts) return;
  const Content reason{"text/plain", absl::StrCat("attempt ", step.attempts, " of ",
                                                  step.max_attempts, ": ", step.last_failure)};
  cascade_.Conclude(node, Cause::kAbandoned, std::make_shared<const Body>(reason));
}

}  // namespace promised::engine
