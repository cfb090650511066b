// The life of a task, and the heartbeats that a lease shares with a deferred.
//
//   source settles ──► queued ──► leased ──► answered: settled, or adopting
//   or a delay ends      ▲          │
//                        ├─ delayed, suspended ◄─┤ is postponed or suspended
//                        ├─ backing off ◄────────┤ lapses, times out, or asks for a retry
//                        └─ held ◄───────────────┘ would be rejected or abandoned, but has `hold`

#include <algorithm>
#include <memory>
#include <utility>

#include "absl/strings/str_cat.h"
#include "core/checks/invariant.h"
#include "core/checks/status_macros.h"
#include "core/engine/interpreter.h"
#include "core/engine/suspects.h"

namespace promised::engine {
namespace {

// After an outage, clients get this long to reconnect besides their interval.
constexpr std::chrono::seconds kReconnectGrace{3};

constexpr Duration kFirstBackOff = std::chrono::milliseconds(250);
constexpr Duration kLongestBackOff = std::chrono::minutes(1);

// Bounds what a task adds to a response, besides its strings and its input.
constexpr std::uint64_t kTaskOverhead = 184;
constexpr std::uint64_t kTaskTagOverhead = 12;
constexpr std::uint64_t kRunOverhead = 136;

// It doubles with each attempt, and is stretched by up to as much again. So tasks that failed
// together do not all come back at once.
Duration BackOff(const Step& step) {
  Duration least = step.back_off.value_or(kFirstBackOff);
  const Duration longest = step.max_back_off.value_or(std::max(kLongestBackOff, least));
  for (std::uint32_t n = 1; n < std::min(step.attempts, 64U) && least < longest; ++n) least *= 2;
  least = std::min(least, longest);
  const std::uint64_t scattered = (step.place * 64 + step.attempts) * 0x9e3779b97f4a7c15;
  const auto share = static_cast<int>(scattered >> 54);
  // The division comes first for the most part, so that a long back-off cannot overflow.
  const Duration stretched = least + least / 1024 * share + least % 1024 * share / 1024;
  return std::min(stretched, step.max_back_off.value_or(stretched));
}

bool InScope(const Record& record, const QueueScope& queues) {
  return !queues || (record.step() && record.step()->place != 0 &&
                     std::ranges::find(*queues, record.step()->queue()) != queues->end());
}

absl::Status Misuse(const std::string& id, const char* problem) {
  return absl::InvalidArgumentError(absl::StrCat("\"", id, "\" ", problem));
}

// A lease that format 1 granted has no entry in the history, so these allow for an empty one.
void EndAttempt(Step& step, Time now, std::string failure = "") {
  if (!failure.empty()) step.last_failure = failure;
  if (step.history.empty()) return;
  step.history.back().end = now;
  step.history.back().failure = std::move(failure);
  if (step.history.size() > kAttemptsKept) step.history.erase(step.history.begin());
}

void TakeBackAttempt(Step& step) {
  if (step.attempts > 0) --step.attempts;
  if (!step.history.empty()) step.history.pop_back();
}

}  // namespace

std::uint64_t BytesBesideInput(const Task& task) {
  const Record& record = task.record;
  std::uint64_t bytes = kTaskOverhead + record.id.size() + record.step()->source.size();
  bytes += record.step()->group.size();
  if (const auto& occasion = record.step()->occasion) bytes += occasion->schedule.size();
  if (record.family()) bytes += record.family()->parent.size();
  if (const Trace* trace = record.step()->trace.get()) {
    bytes += kTaskTagOverhead + trace->parent.size() + trace->state.size();
  }
  if (record.run()) bytes += kRunOverhead + 2 * record.id.size() + record.run()->divergence.size();
  if (task.input) bytes += task.input->origin.size() + task.input->decided_by.size();
  if (!record.tags()) return bytes;
  for (const auto& [key, value] : *record.tags())
    bytes += kTaskTagOverhead + key.size() + value.size();
  return bytes;
}

Task Interpreter::TaskFor(const Node& node) const {
  const Time deadline = node.record.step()->attempt_deadline;
  const bool has_restarted = node.record.run() && node.record.run()->input_list != 0;
  return {node.record, node.sourcing() && !has_restarted ? node.sourcing()->outcome : nullptr,
          deadline == kNever ? Duration::zero() : deadline - cascade_.now(),
          bounds_.has_test_clock};
}

bool Interpreter::IsLatestLease(const Node* node, Sequence token) const {
  return node != nullptr && node->record.step()->token == token &&
         cascade_.now() < node->record.step()->attempt_deadline;
}

std::optional<Answer> Interpreter::CheckFence(const std::string& step_id, Sequence token,
                                              const QueueScope& queues) const {
  if (token == 0) return std::nullopt;
  const auto [node, record] = cascade_.Find(step_id);
  if (record == nullptr || !InScope(*record, queues)) return Answer{UnknownId(name_, step_id)};
  if (!record->step()) return Answer{Misuse(step_id, "is not a step, so it has no lease")};
  if (IsLatestLease(node, token)) return std::nullopt;
  return AnswerAbout(step_id, WriteResult::kConflict);
}

void Interpreter::NoteProgress(const std::string& step_id) {
  const Found found = cascade_.Find(step_id);
  if (found.node == nullptr || found.record->step()->progressed) return;
  Step step = *found.record->step();
  step.progressed = true;
  graph_.SetStep(*found.node, Shared(std::move(step)));
  cascade_.Touch(found);
}

Answer Interpreter::Serve(const Lease& lease) {
  Answer answer;
  std::vector<Task>& tasks = answer.tasks;
  for (Node* node : graph_.queues().LeasedWith(lease.key)) {
    Renew(*node);
    tasks.push_back(TaskFor(*node));
  }
  if (!tasks.empty()) return answer;

  ForgetAbsentWorkers(lease.queue);
  const Time now = cascade_.now();
  const auto queue = [&]() -> const Queue& { return graph_.queues().Find(lease.queue); };
  const std::size_t most = std::min(lease.max_tasks, queue().Room(now));
  for (std::uint64_t bytes = 0; tasks.size() < most;) {
    Node* const next =
        queue().NextFor(lease.worker, !graph_.queues().HoldsSuspect(lease.worker.name), now);
    if (next == nullptr) break;
    Node& node = *next;
    Task task = TaskFor(node);
    bytes += BytesBesideInput(task) +
             (lease.worker.journal ? kRunOverhead + 2 * node.record.id.size() : 0) +
             (task.input ? task.input->value.size : node.record.step()->submitted_size);
    if (bytes > lease.max_bytes && !tasks.empty()) break;
    Step step = *node.record.step();
    Invariant(step.stage == Stage::kQueued, "only a queued task is leased");
    // Until now, the worker whose lease lapsed might have come back.
    cascade_.EndAttempts(node, Cascade::Ending::kGivenUp);
    Bind(node, step, lease.worker);
    step.stage = Stage::kLeased;
    step.has_begun = !step.group.empty();
    ++step.attempts;
    step.token = ++header_.sequence;
    step.lease_key = lease.key;
    step.progressed = step.extended = false;
    step.history.push_back({.start = now, .worker = lease.worker.name});
    if (step.attempt_timeout != Duration::zero()) step.attempt_deadline = At(step.attempt_timeout);
    const Time lapse = std::min(At(node.record.heartbeat()), step.attempt_deadline);
    task.time_left = step.attempt_timeout;
    cascade_.SetStep(node, std::move(step), lapse);
    CountGroupLease(*node.record.step());
    task.record = node.record;
    tasks.push_back(std::move(task));
  }
  if (!tasks.empty() && queue().settings.rate.count != 0) {
    QueueSettings settings = queue().settings;
    settings.rate.Count(tasks.size(), now, settings.bursts);
    cascade_.ConfigureQueue(lease.queue, std::move(settings));
  }
  return answer;
}

void Interpreter::CountGroupLease(const Step& step) {
  const Queue& queue = graph_.queues().Find(step.queue());
  const Rate rate = queue.settings.group.rate;
  if (rate.count == 0 || step.group.empty()) return;
  Bursts bursts = queue.BurstsOf(step.group);
  rate.Count(1, cascade_.now(), bursts);
  cascade_.SetUsage({step.queue(), step.group, std::move(bursts)});
  // Each lease clears away more usages than it can add.
  for (std::string& group : queue.GroupsWithBursts(cascade_.now() - rate.period, 2)) {
    cascade_.SetUsage({step.queue(), std::move(group)});
  }
}

Interpreter::Result Interpreter::Apply(const Heartbeat& heartbeat) {
  const std::string& id = heartbeat.id;
  PROMISED_RETURN_IF_ERROR(Admit({&id, 1}, heartbeat.create_missing, 0));
  const auto [node, record] = FindOrMake(id);
  if (!InScope(*record, heartbeat.queues)) return UnknownId(name_, id);
  Duration silence = heartbeat.extend;
  if (record->step()) {
    if (heartbeat.token == 0) return Misuse(id, "is a step, so its heartbeat needs a task's token");
    if (Node* undo = UndoAwaiting(*record, heartbeat.token);
        undo != nullptr && undo->record.step()->stage == Stage::kLeased) {
      Renew(*undo);
    }
    if (!IsLatestLease(node, heartbeat.token)) return WriteResult::kConflict;
    if (record->step()->stage != Stage::kLeased) {
      // Its place among the leases of its queue or group may have been given to another.
      const Queue& queue = graph_.queues().Find(record->step()->queue());
      if (queue.IsFullFor(*record->step())) return WriteResult::kConflict;
      Step step = *record->step();
      step.stage = Stage::kLeased;
      EndAttempt(step, kNever);
      // The task leaves its old lease key, since a retry of that Lease call must still fit in one
      // response.
      step.lease_key = {};
      cascade_.SetStep(*node, std::move(step));
    } else if (record->step()->extended) {
      silence = std::max(silence, record->fire_time() - cascade_.now());
    }
    if (heartbeat.extend != Duration::zero() ||
        HasOutlivedItsLapse(*record->step(), cascade_.now())) {
      Step step = *record->step();
      step.extended = true;
      graph_.SetStep(*node, Shared(std::move(step)));
    }
  } else {
    if (heartbeat.token != 0) return Misuse(id, "is not a step, so it has no lease");
    if (record->kind != Kind::kDeferred) return Misuse(id, "is not a deferred or a step");
    if (node == nullptr || record->adoption()) return WriteResult::kConflict;
    if (record->heartbeat() == Duration::zero()) record->Edit().heartbeat = heartbeat.interval;
    if (record->heartbeat() == Duration::zero()) {
      return Misuse(id, "has no heartbeat interval; give it one when you create it");
    }
  }
  Renew(*node, silence);
  return WriteResult::kApplied;
}

Interpreter::Result Interpreter::Apply(const Complete& complete) {
  const auto [node, record] = cascade_.Find(complete.id);
  if (record == nullptr || !InScope(*record, complete.queues)) return UnknownId(name_, complete.id);
  if (!record->step()) return Misuse(complete.id, "is not a step, so it has no task to complete");
  if (Node* undo = UndoAwaiting(*record, complete.token)) {
    Postpone(*undo, Revoked(*undo->record.step()), {});
  }
  if (!IsLatestLease(node, complete.token)) return Repeat(*record, complete.digest);

  const auto* next = std::get_if<Complete::Restart>(&complete.answer);
  if (next != nullptr && (!record->run() || record->is_undo())) {
    return Misuse(complete.id, "is no run of a durable function, so it cannot restart");
  }
  const auto* diverge = std::get_if<Complete::Diverge>(&complete.answer);
  if (diverge != nullptr && !record->run()) {
    return Misuse(complete.id, "is no run of a durable function, so it cannot diverge");
  }
  if (complete.write) {
    const Answer written = Serve(*complete.write);
    PROMISED_RETURN_IF_ERROR(written.status);
    if (written.result == WriteResult::kConflict) return written.result;
  }

  Step step = *record->step();
  step.token = 0;
  if (std::holds_alternative<Complete::Outcome>(complete.answer)) {
    TakeOutcome(*node, std::move(step), complete);
    return WriteResult::kApplied;
  }
  if (const auto* target = std::get_if<std::string>(&complete.answer)) {
    // Retention counts on this: see Run::undone.
    if (record->is_undo()) return Misuse(complete.id, "runs undos, so it cannot adopt a promise");
    PROMISED_RETURN_IF_ERROR(Admit({target, 1}, complete.create_missing, 0));
    step.stage = Stage::kAdopting;
    EndAttempt(step, cascade_.now());
    cascade_.SetStep(*node, std::move(step));
    cascade_.EndAttempts(*node, record->run() ? Cascade::Ending::kGivenUp : Cascade::Ending::kKept);
    LockIn(*node, *target, complete.digest);
    return WriteResult::kApplied;
  }
  step.retry_digest = complete.digest;
  if (next != nullptr) {
    Restart(*node, std::move(step), *next);
  } else if (const auto* retry = std::get_if<Complete::Retry>(&complete.answer)) {
    FailAttempt(*node, std::move(step),
                retry->failure.empty() ? "the worker asked for a retry" : retry->failure,
                retry->after);
  } else if (diverge != nullptr) {
    TakeBackAttempt(step);
    HoldAsDiverged(*node, std::move(step), diverge->how);
  } else if (const auto* postpone = std::get_if<Complete::Postpone>(&complete.answer)) {
    Postpone(*node, std::move(step), postpone->delay);
  } else if (const auto& [ids, after] = std::get<Complete::Suspend>(complete.answer); !ids) {
    if (!record->run()) return Misuse(complete.id, "is no run, so its suspension needs ids");
    TakeBackAttempt(step);
    step.stage = record->run()->latest > after ? Stage::kQueued : Stage::kSuspended;
    cascade_.SetStep(*node, std::move(step));
    if (record->run()->last_turn == engine::Run::LastTurn::kOpen) {
      cascade_.EditRun(*node).last_turn = engine::Run::LastTurn::kRecorded;
    }
  } else {
    PROMISED_RETURN_IF_ERROR(Admit(*ids, complete.create_missing, 0));
    PROMISED_RETURN_IF_ERROR(AdmitLinks(ids->size()));
    Suspend(*node, std::move(step), ids);
    // A handler that suspends has got somewhere, and goes on from there.
    cascade_.EndAttempts(*node, Cascade::Ending::kKept);
  }
  if (!node->settled) cascade_.EndAttempts(*node, Cascade::Ending::kGivenUp);
  return WriteResult::kApplied;
}

void Interpreter::TakeOutcome(Node& node, Step step, const Complete& complete) {
  const auto& outcome = std::get<Complete::Outcome>(complete.answer);
  const Digest& digest = complete.digest;
  const bool rejects = outcome.cause != Cause::kNone;
  if (rejects && step.hold) {
    EndAttempt(step, cascade_.now(), outcome.failure);
    step.stage = Stage::kHeld;
    step.retry_digest = digest;
    MarkFailures(node, complete.failed);
    cascade_.EndAttempts(node, Cascade::Ending::kGivenUp);
    return cascade_.SetStep(node, std::move(step));
  }
  // The reason says why the step was rejected, and `last_failure` why an earlier attempt failed.
  std::string earlier_failure = std::move(step.last_failure);
  EndAttempt(step, cascade_.now(), outcome.failure);
  step.last_failure = std::move(earlier_failure);
  cascade_.SetStep(node, std::move(step));
  if (outcome.error && node.record.run()) cascade_.EditRun(node).error = outcome.error;
  if (rejects && UndoBeforeRejecting(node, outcome, digest)) return;
  if (node.record.kind == Kind::kFinally && !rejects && !node.record.is_undo()) {
    // The function has succeeded, so nothing is undone even if a rejection is passed on.
    if (Node* undo = cascade_.UndoOf(node.record)) cascade_.Conclude(*undo, Cause::kNone);
    return cascade_.PassOn(node, digest);
  }
  cascade_.Conclude(node, outcome.cause, outcome.content, digest);
}

void Interpreter::Postpone(Node& node, Step step, Duration delay) {
  TakeBackAttempt(step);
  const bool waits = delay != Duration::zero();
  step.stage = waits ? Stage::kDelayed : Stage::kQueued;
  node.record.timer_is_relative = waits;
  cascade_.SetStep(node, std::move(step), waits ? At(delay) : kNever);
}

void Interpreter::Suspend(Node& node, Step step, const Inputs& ids) {
  std::vector<Node*> awaited;
  awaited.reserve(ids->size());
  for (const std::string& id : *ids) awaited.push_back(FindOrMake(id).node);
  if (std::ranges::count(awaited, nullptr) > 0) return Postpone(node, std::move(step), {});
  TakeBackAttempt(step);
  step.stage = Stage::kSuspended;
  step.awaited_list = ++header_.sequence;
  step.awaited_count = static_cast<std::uint32_t>(ids->size());
  cascade_.StoreInputs(step.awaited_list, ids);
  cascade_.SetStep(node, std::move(step));
  StartAwaiting(node, awaited);
}

Interpreter::Result Interpreter::Apply(const Retry& retry) {
  const auto [node, record] = cascade_.Find(retry.id);
  if (record == nullptr) return UnknownId(name_, retry.id);
  if (!record->step()) return Misuse(retry.id, "is not a step, so it has no task to retry");
  if (retry.digest != Digest() && retry.digest == record->step()->revival_digest) {
    return WriteResult::kDuplicate;
  }
  if (node == nullptr) return WriteResult::kConflict;
  if (!retry.from.empty()) return RetryFrom(*node, retry);
  const Stage stage = record->step()->stage;
  if (stage == Stage::kQueued || stage == Stage::kLeased) return WriteResult::kDuplicate;
  if (stage != Stage::kHeld && stage != Stage::kBackingOff) return WriteResult::kConflict;
  Requeue(*node, retry.digest);
  return WriteResult::kApplied;
}

void Interpreter::Requeue(Node& node, const Digest& digest) {
  Step step = *node.record.step();
  if (step.stage == Stage::kHeld) {
    step.attempts = 0;
    // A lapsed lease was of one of the attempts that no longer count.
    step.token = 0;
    if (node.record.run()) MarkRetry(node);
  }
  if (digest != Digest()) step.revival_digest = digest;
  step.stage = Stage::kQueued;
  cascade_.SetStep(node, std::move(step));
}

Step Interpreter::Revoked(Step step) {
  if (step.stage == Stage::kLeased) TakeBackAttempt(step);
  step.token = 0;
  return step;
}

void Interpreter::Renew(Node& node, Duration at_least) {
  Record& record = node.record;
  record.Edit().fire_time = std::min(At(std::max(at_least, record.heartbeat())),
                                     record.step() ? record.step()->attempt_deadline : kNever);
  graph_.SetDue(node, DueTime(node));
  cascade_.Touch({&node, &record});
}

void Interpreter::Lapse(Node& node) {
  Record& record = node.record;
  if (record.step() && record.step()->stage != Stage::kLeased) {
    Step step = *record.step();
    step.stage = Stage::kQueued;
    return cascade_.SetStep(node, std::move(step));
  }
  const Time attempt_deadline = record.step() ? record.step()->attempt_deadline : kNever;
  if (node.due >= attempt_deadline) {
    Step step = *record.step();
    step.token = 0;
    FailAttempt(node, std::move(step), "the attempt timed out", std::nullopt);
    if (!node.settled) cascade_.EndAttempts(node, Cascade::Ending::kGivenUp);
    return;
  }
  const Heard& heard = bounds_.heard;
  const Time silent_since = record.fire_time() - record.heartbeat();
  if (silent_since < heard.resumed_at) {
    record.Edit().fire_time =
        std::min(heard.resumed_at + kReconnectGrace + record.heartbeat(), attempt_deadline);
    graph_.SetDue(node, DueTime(node));
    return cascade_.Touch({&node, &record});
  }
  if (const Time end = record.fire_time() + heard.stalled_since(silent_since);
      end > std::min(heard.through, cascade_.now())) {
    return graph_.PutOffSilence(node, end);
  }
  if (!record.step()) return cascade_.Conclude(node, Cause::kAbandoned);
  // Attempts are there to stop a task that kills its workers, and not one that outlives many.
  Step step = *record.step();
  if (std::exchange(step.progressed, false)) step.attempts = 0;
  step.retry_digest = {};
  FailAttempt(node, std::move(step), std::string(kLeaseLapsed), std::nullopt);
}

void Interpreter::FailAttempt(Node& node, Step step, std::string failure,
                              std::optional<Duration> back_off) {
  EndAttempt(step, cascade_.now(), std::move(failure));
  SuspectUnrecordedSteps(node);
  const bool was_last = step.attempts >= step.max_attempts;
  if (was_last && step.hold) {
    step.stage = Stage::kHeld;
    return cascade_.SetStep(node, std::move(step));
  }
  const Duration delay = back_off.value_or(BackOff(step));
  step.stage = delay == Duration::zero() ? Stage::kQueued : Stage::kBackingOff;
  cascade_.SetStep(node, step, delay == Duration::zero() ? kNever : At(delay));
  if (!was_last) return;
  const Content reason{"text/plain", absl::StrCat("attempt ", step.attempts, " of ",
                                                  step.max_attempts, ": ", step.last_failure)};
  cascade_.Conclude(node, Cause::kAbandoned, std::make_shared<const Body>(reason));
}

}  // namespace promised::engine
