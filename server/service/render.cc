#include "server/service/render.h"

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <span>

#include "core/engine/topics.h"

namespace promised::server {
namespace {

// Bounds on the encoding of what has no length of its own: numbers, times, a
// reference, and the messages around them.
constexpr std::size_t kPromiseOverhead = 272;
constexpr std::size_t kStepOverhead = 392;
constexpr std::size_t kScheduleOverhead = 1'280;
constexpr std::size_t kAttemptOverhead = 96;
constexpr std::size_t kReportOverhead = 232;
constexpr std::size_t kSkippedOverhead = 12;
constexpr std::size_t kTagOverhead = 12;
constexpr std::size_t kRunDetailOverhead = 136;
constexpr std::size_t kTopicOverhead = 24;
constexpr std::size_t kTopicItemOverhead = 112;
constexpr std::size_t kEntryOverhead = 384;
constexpr std::size_t kVersionOverhead = 24;

constexpr int kNextTimes = 3;

template <typename Message>
void SetSpan(engine::Duration span, Message& out) {
  const auto seconds = std::chrono::floor<std::chrono::seconds>(span);
  out.set_seconds(seconds.count());
  out.set_nanos(static_cast<std::int32_t>(std::chrono::nanoseconds(span - seconds).count()));
}

void SetTime(engine::Time time, google::protobuf::Timestamp& out) {
  SetSpan(time.time_since_epoch(), out);
}

std::size_t BytesOfHistory(const std::vector<engine::Attempt>& history) {
  std::size_t bytes = 0;
  for (const engine::Attempt& attempt : history) {
    bytes += kAttemptOverhead + attempt.worker.size() + attempt.failure.size();
  }
  return bytes;
}

void SetHistory(const engine::Record& record, std::span<const engine::Attempt> history, auto& out) {
  for (const engine::Attempt& attempt :
       history.last(std::min(history.size(), engine::kAttemptsKept))) {
    v1::Attempt& shown = *out.add_history();
    SetTime(attempt.start, *shown.mutable_start_time());
    if (!attempt.worker.empty()) shown.set_worker(attempt.worker);
    if (!attempt.failure.empty()) shown.set_failure(attempt.failure);
    if (attempt.end != engine::kNever) {
      SetTime(attempt.end, *shown.mutable_end_time());
    } else if (record.settlement) {
      SetTime(record.settlement->time, *shown.mutable_end_time());
      shown.set_failure("the step settled before the worker answered");
    }
  }
}

// Sets what a step shares with a schedule's submit.
void SetOptions(const engine::Step& step, engine::Duration lease, v1::StepDetail& out) {
  out.set_max_attempts(step.max_attempts);
  SetSpan(lease, *out.mutable_lease());
  out.set_hold(step.hold);
  if (step.attempt_timeout != engine::Duration::zero()) {
    SetSpan(step.attempt_timeout, *out.mutable_attempt_timeout());
  }
  if (step.back_off) SetSpan(*step.back_off, *out.mutable_backoff());
  if (step.max_back_off) SetSpan(*step.max_back_off, *out.mutable_max_backoff());
  out.set_priority(step.priority);
}

// For a step's detail or a task.
void SetGroupAndSchedule(const engine::Step& step, auto& out) {
  if (!step.group.empty()) out.set_group(step.group);
  if (!step.occasion) return;
  out.set_schedule(step.occasion->schedule);
  SetTime(step.occasion->time, *out.mutable_scheduled_time());
}

void SetStep(const engine::Record& record, v1::StepDetail& out) {
  const engine::Step& step = *record.step();
  out.set_source(step.source);
  out.set_queue(record.kind == engine::Kind::kCatch ? step.on_rejected : step.on_fulfilled);
  if (record.kind == engine::Kind::kThen) out.set_catch_queue(step.on_rejected);
  SetOptions(step, record.heartbeat(), out);
  SetGroupAndSchedule(step, out);
  if (step.place != 0) out.set_task_queue(step.queue());
  out.set_attempts(step.attempts);
  out.set_last_failure(step.last_failure);
  out.set_awaited_count(step.awaited_count);
  record.run() ? SetRun(record, *out.mutable_run()) : out.set_min_version(step.version);
  SetHistory(record, step.history, out);
  out.set_stage(record.settlement ? v1::STAGE_SETTLED : static_cast<v1::Stage>(step.stage));
  if (record.settlement) return;
  if (record.fire_time() != engine::kNever)
    SetTime(record.fire_time(), *out.mutable_stage_end_time());
}

void SetPlan(const engine::Plan& plan, v1::ScheduleDetail& out) {
  out.set_cron(plan.times->cron());
  out.set_zone(plan.times->zone());
  if (out.cron().empty()) SetSpan(plan.times->every(), *out.mutable_every());
  out.set_overlap(static_cast<v1::Overlap>(plan.overlap));
  out.set_catch_up(static_cast<v1::CatchUp>(plan.catch_up));
  if (plan.jitter != engine::Duration::zero()) SetSpan(plan.jitter, *out.mutable_jitter());
  if (plan.timeout != engine::Duration::zero()) SetSpan(plan.timeout, *out.mutable_run_timeout());
  v1::StepDetail& submit = *out.mutable_submit();
  submit.set_queue(plan.step->on_fulfilled);
  submit.set_min_version(plan.step->version);
  SetOptions(*plan.step, plan.lease, submit);
  SetGroupAndSchedule(*plan.step, submit);
  if (!plan.times->is_ready()) out.set_problem("this server lacks the zone; install tzdata");
}

void SetSchedule(const engine::Record& record, v1::ScheduleDetail& out) {
  const engine::Schedule& schedule = *record.schedule();
  SetPlan(schedule.plan, out);
  out.set_paused(schedule.paused);
  for (engine::Time time = record.settlement ? engine::kNever : schedule.next;
       time != engine::kNever && out.next_times_size() < kNextTimes; time = schedule.After(time)) {
    SetTime(time, *out.add_next_times());
  }
  out.set_runs(schedule.runs);
  if (schedule.last_run != engine::kNever) {
    out.set_last_run(engine::RunIdOf(record.id, schedule.last_run));
  }
  for (const auto& stretch : schedule.waiting) out.set_waiting(out.waiting() + stretch.count);
  out.set_skipped(schedule.skipped);
  for (const auto& [first, last, count, cause] : schedule.skips) {
    v1::Skip& skip = *out.add_skips();
    SetTime(first, *skip.mutable_first());
    SetTime(last, *skip.mutable_last());
    skip.set_count(count);
    skip.set_cause(static_cast<v1::SkipCause>(cause));
  }
  if (schedule.manual_run != engine::kNever) {
    out.set_manual_run(engine::RunIdOf(record.id, schedule.manual_run));
  }
  out.set_backfilled(schedule.backfilled);
}

void SetRate(const engine::Rate& rate, v1::Rate& out) {
  out.set_count(rate.count);
  SetSpan(rate.period, *out.mutable_period());
}

void SetTopics(const engine::Record& record, v1::Promise& out) {
  for (const engine::Topic& topic : *record.topics()) {
    v1::Topic& shown = *out.add_topics();
    shown.set_name(topic.name);
    shown.set_count(topic.count);
    if (!engine::HasMailbox(record)) continue;
    shown.set_unread(topic.unread + static_cast<std::uint32_t>(topic.lent.size()));
  }
}

}  // namespace

std::size_t BytesWithoutValue(const engine::Item& item) {
  return kTopicItemOverhead + item.step.size() + item.ask.size();
}

void SetAllButValue(const engine::Item& item, v1::Item& out) {
  out.set_index(item.index);
  SetTime(item.time, *out.mutable_time());
  if (!item.ask.empty()) out.set_ask(item.ask);
  if (!item.step.empty()) out.set_step(item.step);
  out.set_attempt(item.attempt);
  out.set_message(item.is_message);
  out.set_reset(item.reset_from.has_value());
  out.set_reset_from(item.reset_from.value_or(0));
}

std::size_t BytesWithoutValue(const engine::Record& record) {
  if (record.kind == engine::Kind::kItem) return BytesWithoutValue(*record.item());
  std::size_t bytes = kPromiseOverhead + record.id.size();
  if (record.topics()) {
    for (const engine::Topic& topic : *record.topics()) bytes += kTopicOverhead + topic.name.size();
  }
  if (record.adoption()) bytes += record.adoption()->target.size();
  if (record.step()) {
    bytes += kStepOverhead + record.step()->source.size() + record.step()->last_failure.size();
    bytes += BytesOfHistory(record.step()->history) + record.step()->group.size();
    if (record.step()->occasion) bytes += record.step()->occasion->schedule.size();
  }
  if (const engine::Schedule* schedule = record.schedule()) {
    bytes += kScheduleOverhead + 2 * record.id.size() + schedule->plan.times->cron().size() +
             schedule->plan.step->group.size();
  }
  if (record.run())
    bytes += kRunDetailOverhead + 2 * record.id.size() + record.run()->divergence.size();
  if (record.family()) bytes += record.family()->parent.size();
  if (const auto& settlement = record.settlement) {
    bytes += settlement->origin.size() + settlement->decided_by.size();
  }
  if (record.tags()) {
    for (const auto& [key, value] : *record.tags())
      bytes += kTagOverhead + key.size() + value.size();
  }
  return bytes;
}

void SetAllButValue(const engine::Record& record, v1::Promise& out) {
  out.mutable_id()->assign(record.id.view());
  out.set_kind(static_cast<v1::Kind>(record.kind));
  out.set_state(static_cast<v1::State>(record.state()));
  out.set_implicit(record.implicit);
  SetTime(record.create_time, *out.mutable_create_time());
  if (record.deadline != engine::kNever) SetTime(record.deadline, *out.mutable_deadline());
  if (record.fires() && record.fire_time() != engine::kNever) {
    SetTime(record.fire_time(), *out.mutable_fire_time());
  }
  if (record.topics()) SetTopics(record, out);
  if (record.schedule() != nullptr) SetSchedule(record, *out.mutable_schedule());
  if (record.step()) {
    SetStep(record, *out.mutable_step());
  } else if (record.heartbeat() != engine::Duration::zero()) {
    SetSpan(record.heartbeat(), *out.mutable_heartbeat());
  }
  if (record.tags()) {
    for (const auto& [key, value] : *record.tags()) (*out.mutable_tags())[key] = value;
  }
  if (record.adoption()) out.set_adopted(record.adoption()->target);
  if (record.has_parent()) out.set_parent(record.family()->parent);
  out.set_child_count(record.children());
  if (record.join()) {
    out.mutable_join()->set_input_count(record.join()->input_count);
    out.mutable_join()->set_count(record.join()->count);
    out.mutable_join()->set_cancel_losers(record.join()->cancel_losers);
  }
  if (const auto& settlement = record.settlement) {
    out.set_revision(settlement->revision);
    out.set_cause(static_cast<v1::Cause>(settlement->cause));
    SetTime(settlement->time, *out.mutable_settle_time());
    if (!settlement->origin.empty()) out.set_origin(settlement->origin);
    if (!settlement->decided_by.empty()) out.set_decided_by(settlement->decided_by);
  }
}

void SetAllButInput(const engine::Task& task, v1::Task& out) {
  const engine::Record& record = task.record;
  out.mutable_id()->assign(record.id.view());
  out.set_lease_token(record.step()->token);
  out.set_attempt(record.step()->attempts);
  SetSpan(record.heartbeat(), *out.mutable_lease());
  out.set_source(record.step()->source);
  if (record.tags()) out.mutable_tags()->insert(record.tags()->begin(), record.tags()->end());
  if (record.has_parent()) out.set_parent(record.family()->parent);
  out.set_child_count(record.children_of_round());
  out.set_hold(record.step()->hold);
  out.set_test_clock(task.has_test_clock);
  SetGroupAndSchedule(*record.step(), out);
  if (record.run()) SetRun(record, *out.mutable_run());
  if (task.input && !task.input->decided_by.empty()) out.set_decided_by(task.input->decided_by);
  if (task.time_left != engine::Duration::zero()) SetSpan(task.time_left, *out.mutable_time_left());
  if (const engine::Trace* trace = record.step()->trace.get()) {
    out.mutable_trace()->set_traceparent(trace->parent);
    out.mutable_trace()->set_tracestate(trace->state);
  }
}

void SetRun(const engine::Record& record, v1::RunDetail& out) {
  const engine::Run& run = *record.run();
  out.set_version(record.step()->version);
  out.set_position(run.position);
  out.set_edition(run.edition);
  out.set_revision(run.latest);
  out.set_last_turn_ran(run.last_turn != engine::Run::LastTurn::kNotRun);
  out.set_unordered(run.unordered);
  out.set_key_slash(std::string(engine::KeySlashOf(run)));
  if (run.epoch > 0) out.set_key_suffix(engine::KeySuffixOf(run.epoch));
  out.set_restarts(run.restarts);
  if (run.restarts > 0) out.set_round_prefix(engine::RoundPrefixOf(run.restarts));
  if (run.has_undo) out.set_undo(engine::UndoIdOf(record.id));
  if (run.undoes) out.set_undoes(record.family()->parent);
  if (!run.divergence.empty()) out.set_divergence(run.divergence);
}

void SetEntry(const engine::Record& child, const engine::Operation& operation, v1::Entry& out) {
  out.set_name(operation.name);
  out.set_type(static_cast<v1::OperationType>(operation.type));
  out.set_redo(operation.redo);
  out.set_place(child.sequence);
  if (const engine::Settlement* settlement = child.settlement.get()) {
    // A worker with no journal took a wait in the order of its own revision.
    const bool goes_by_target = child.operation() &&
                                operation.type == engine::OperationType::kWait &&
                                settlement->decided_by_revision != 0;
    out.set_order(goes_by_target ? settlement->decided_by_revision : settlement->revision);
    if (child.item() && child.item()->revision != 0 && child.kind == engine::Kind::kTake) {
      out.set_order(child.item()->revision);
      if (operation.type == engine::OperationType::kTake)
        SetAllButValue(*child.item(), *out.mutable_message());
    }
  }
  if (const auto& error = child.run() ? child.run()->error : operation.error;
      error && child.settlement) {
    out.mutable_error()->set_name(error->name);
    out.mutable_error()->set_code(error->code);
  }
  if (operation.type != engine::OperationType::kStep) return;
  out.set_attempt(operation.failures + 1);
  if (!child.settlement && operation.retry_time != engine::kNever) {
    SetTime(operation.retry_time, *out.mutable_retry_time());
  }
  out.set_needs_undo(operation.has_undo && (child.state() == engine::State::kFulfilled ||
                                            operation.token != 0 || operation.unsure));
}

std::size_t BytesOfEntry(const engine::Record& child, const engine::Operation& operation) {
  // A key is the id with at most as much again for its slashes.
  return kEntryOverhead + operation.name.size() + 2 * child.id.size() +
         BytesOfHistory(operation.history) + (child.item() ? BytesWithoutValue(*child.item()) : 0);
}

void SetAttempts(const engine::Record& child, v1::Entry& out) {
  if (child.operation()) SetHistory(child, child.operation()->history, out);
}

void SetQueue(const engine::QueueState& queue, v1::Queue& out) {
  using engine::Stage;
  const auto& [name, tasks, settings, versions, group_count, groups, limit] = queue;
  for (const auto& [version, runs, has_worker] : versions) {
    v1::QueueVersion& shown = *out.add_versions();
    shown.set_version(version);
    shown.set_runs(runs);
    shown.set_has_worker(has_worker);
  }
  out.set_name(name);
  out.set_queued(tasks[Stage::kQueued]);
  out.set_leased(tasks[Stage::kLeased]);
  out.set_backing_off(tasks[Stage::kBackingOff]);
  out.set_held(tasks[Stage::kHeld]);
  out.set_delayed(tasks[Stage::kDelayed]);
  out.set_suspended(tasks[Stage::kSuspended]);
  out.set_paused(settings.paused);
  out.set_concurrency(settings.concurrency);
  if (settings.rate.count != 0) SetRate(settings.rate, *out.mutable_rate());
  out.set_group_concurrency(settings.group.concurrency);
  if (settings.group.rate.count != 0) SetRate(settings.group.rate, *out.mutable_group_rate());
  out.set_group_runs(settings.group.runs);
  out.set_group_count(group_count);
  out.set_limit(static_cast<v1::Limit>(limit));
  for (const engine::QueueState::Group& group : groups) {
    v1::QueueGroup& shown = *out.add_groups();
    shown.set_name(group.name);
    shown.set_tasks(group.tasks);
    shown.set_queued(group.queued);
    shown.set_leased(group.leased);
    shown.set_runs(group.runs);
    shown.set_limit(static_cast<v1::Limit>(group.limit));
  }
}

void SetAffected(const engine::Affected& affected, v1::Affected& out) {
  out.set_count(affected.count);
  out.set_skipped_count(affected.skipped_count);
  if (const auto& followers = affected.followers) {
    out.mutable_followers()->set_rejected(followers->rejected);
    out.mutable_followers()->set_fulfilled(followers->fulfilled);
    out.mutable_followers()->set_queued(followers->queued);
  }
  for (const auto& [id, reason] : affected.skipped) {
    v1::Skipped& skipped = *out.add_skipped();
    skipped.set_id(id);
    skipped.set_reason(static_cast<v1::SkipReason>(reason));
  }
}

std::size_t BytesOfReport(const engine::Answer& answer) {
  if (answer.item) return BytesWithoutValue(*answer.item);
  if (answer.queue) {
    return kReportOverhead + answer.queue->name.size() +
           kVersionOverhead * answer.queue->versions.size();
  }
  if (!answer.affected) return 0;
  std::size_t bytes = kReportOverhead;
  for (const auto& [id, reason] : answer.affected->skipped) bytes += kSkippedOverhead + id.size();
  return bytes;
}

}  // namespace promised::server
