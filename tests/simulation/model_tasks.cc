// The model's rules for tasks, heartbeats and workers' answers.

#include <algorithm>
#include <chrono>
#include <utility>

#include "absl/strings/str_cat.h"
#include "tests/server/messages.h"
#include "tests/simulation/model.h"

namespace promised::test {
namespace {

constexpr Micros kDefaultBackOff = std::chrono::milliseconds(250);
constexpr Micros kEndOfDoubling = std::chrono::minutes(1);
constexpr const char* kTimedOut = "the attempt timed out";

std::string FailureOf(const v1::Value& reason) {
  return reason.has_text() ? reason.text() : "the handler rejected it, with no reason";
}

// Two of its attempts in a row have lapsed, or one has and this is its last. A lease that was
// handed back is no attempt, but any answer clears the task until its next lapse.
bool IsSuspect(const ModelPromise& step) {
  if (!step.last_answer.empty()) return false;
  const int used = static_cast<int>(step.attempts) - (step.stage == v1::STAGE_LEASED ? 1 : 0);
  const int lapses = std::min(step.lapses_in_a_row, used);
  return lapses >= 2 || (lapses == 1 && std::cmp_greater_equal(used + 1, step.step.max_attempts()));
}

}  // namespace

void Model::CheckStored(ModelPromise& promise) {
  if (const auto found = turn_->tasks.find(promise.id); found != turn_->tasks.end()) {
    promise.stored = found->second;
  }
  const Turn::Task& stored = promise.stored;
  const auto leeway = std::exchange(promise.leeway, std::nullopt);
  if (leeway && leeway->stage == promise.stage && promise.alarm == kNoTime && !promise.adopted) {
    promise.alarm = std::clamp(stored.stage_end, leeway->earliest, leeway->latest);
  }
  if (stored.stage == promise.stage && stored.stage_end == promise.alarm &&
      stored.token == promise.token) {
    return;
  }
  journal_.Require(false, "a commit left ", promise.id, " in ", v1::Stage_Name(stored.stage),
                   " until ", stored.stage_end.count(), " with token ", stored.token,
                   ", and the model in ", v1::Stage_Name(promise.stage), " until ",
                   promise.alarm.count(), " with token ", promise.token);
}

bool Model::IsLatestLease(const ModelPromise& step, std::uint64_t token) const {
  return step.pending() && step.token == token && graph_.now < step.attempt_deadline;
}

bool Model::IsKeptApart(const ModelPromise& step, const std::string& worker) const {
  return IsSuspect(step) && std::ranges::any_of(graph_.tasks, [&](const ModelPromise* other) {
           return other->stage == v1::STAGE_LEASED && IsSuspect(*other) && !other->has_extension &&
                  other->history.back().worker == worker;
         });
}

void Model::Renew(ModelPromise& step) const {
  step.stage = v1::STAGE_LEASED;
  step.alarm = std::min(graph_.now + ToMicros(step.step.lease()), step.attempt_deadline);
}

void Model::Delay(ModelPromise& step, Micros until, bool for_duration) {
  step.stage = until > graph_.now ? v1::STAGE_DELAYED : v1::STAGE_QUEUED;
  if (step.stage == v1::STAGE_QUEUED) return;
  step.alarm = until;
  step.delayed_for_duration = for_duration;
  if (for_duration) BeginDuration(step);
}

void Model::EndStage(ModelPromise& promise) {
  if (promise.stage == v1::STAGE_LEASED) return EndLease(promise);
  promise.alarm = kNoTime;
  if (promise.is_step()) {
    journal_.Note(promise.stage == v1::STAGE_DELAYED ? "delay ended" : "back-off ended",
                  promise.id);
    promise.stage = v1::STAGE_QUEUED;
    promise.delayed_for_duration = false;
    if (!promise.has_timeout) promise.began.reset();
    return;
  }
  journal_.Note("silence too long", promise.id);
  graph_.Reject(promise, v1::CAUSE_ABANDONED);
}

void Model::EndLease(ModelPromise& step) {
  const bool timed_out = step.due() == step.attempt_deadline;
  step.alarm = kNoTime;
  journal_.Note(timed_out ? "attempt timed out" : "lease lapsed", step.id);
  if (timed_out) {
    step.token = 0;
    step.lapses_in_a_row = 0;
    FailAttempt(step, kTimedOut, std::nullopt);
    if (step.pending()) graph_.EndSenders(step, "a timeout");
    return;
  }
  if (std::exchange(step.progressed, false)) {
    journal_.Note("lapsed after progress", step.id);
    step.attempts = 0;
  }
  ++step.lapses_in_a_row;
  step.last_answer.clear();
  FailAttempt(step, "the lease lapsed", std::nullopt);
}

void Model::EndAttempt(ModelPromise& step, const std::string& failure) const {
  // An undo that waits for its run's lease has had no attempt.
  if (step.history.empty()) return;
  step.history.back().end = graph_.now;
  step.history.back().failure = failure;
}

void Model::FailAttempt(ModelPromise& step, const std::string& failure,
                        std::optional<Micros> rest) {
  const v1::StepRequest& options = step.step;
  EndAttempt(step, failure);
  if (step.run && step.run->events.empty()) step.run->last_turn_ran = true;
  if (step.attempts >= options.max_attempts()) {
    if (options.hold()) {
      journal_.Note("held with no attempt left", step.id);
      step.stage = v1::STAGE_HELD;
      return;
    }
    return graph_.Reject(
        step, v1::CAUSE_ABANDONED,
        absl::StrCat("attempt ", step.attempts, " of ", options.max_attempts(), ": ", failure));
  }
  Micros least = options.has_backoff() ? ToMicros(options.backoff()) : kDefaultBackOff;
  const Micros longest = options.has_max_backoff() ? ToMicros(options.max_backoff()) : kNoTime;
  const Micros ceiling = options.has_max_backoff() ? longest : std::max(kEndOfDoubling, least);
  for (std::uint32_t n = 1; n < step.attempts; ++n) least = std::min(2 * least, ceiling);
  least = rest.value_or(std::min(least, ceiling));
  step.stage = least == Micros::zero() ? v1::STAGE_QUEUED : v1::STAGE_BACKING_OFF;
  if (step.stage == v1::STAGE_QUEUED) return;
  if (!rest && options.has_backoff()) journal_.Note("custom back-off", step.id);
  if (!rest && 2 * least > longest) journal_.Note("longest back-off", step.id);
  step.leeway = {step.stage, graph_.now + least,
                 graph_.now + rest.value_or(std::min(2 * least, longest))};
}

Model::Result Model::HeartbeatOfDeferred(const v1::HeartbeatRequest& request) {
  if (!request.create_missing() && graph_.Find(request.id()) == nullptr) {
    return absl::NotFoundError("");
  }
  ModelPromise& deferred = graph_.FindOrMake(request.id());
  if (deferred.kind != v1::KIND_DEFERRED) return absl::InvalidArgumentError("");
  if (!deferred.pending() || deferred.adopted != nullptr) return v1::WRITE_RESULT_CONFLICT;
  if (deferred.heartbeat == Micros::zero()) deferred.heartbeat = ToMicros(request.interval());
  if (deferred.heartbeat == Micros::zero()) return absl::InvalidArgumentError("");
  deferred.alarm = graph_.now + deferred.heartbeat;
  journal_.Note("heartbeat", deferred.id);
  return v1::WRITE_RESULT_APPLIED;
}

Model::Result Model::Heartbeat(const v1::HeartbeatRequest& request) {
  if (request.lease_token() == 0) return HeartbeatOfDeferred(request);
  ModelPromise* step = graph_.Find(request.id());
  if (step == nullptr) return absl::NotFoundError("");
  if (!step->is_step()) return absl::InvalidArgumentError("");
  if (ModelPromise* undo = UndoAwaiting(*step, request.lease_token());
      undo != nullptr && undo->stage == v1::STAGE_LEASED) {
    journal_.Note("undo kept waiting by a heartbeat", undo->id);
    changed_ = true;
    Renew(*undo);
  }
  if (!IsLatestLease(*step, request.lease_token())) return v1::WRITE_RESULT_CONFLICT;
  if (step->stage != v1::STAGE_LEASED) {
    if (const char* why = WhyNoRoom(*step)) {
      journal_.Note(absl::StrCat("lapsed lease kept out by ", why), step->id);
      return v1::WRITE_RESULT_CONFLICT;
    }
    journal_.Note(
        step->step.group().empty() ? "lapsed lease renewed" : "lapsed lease of a group renewed",
        step->id);
    step->history.back().end = kNoTime;
    --step->lapses_in_a_row;
  }
  auto granted = graph_.now + ToMicros(request.extend());
  if (step->stage == v1::STAGE_LEASED && step->has_extension)
    granted = std::max(granted, step->alarm);
  step->has_extension |= request.has_extend();
  Renew(*step);
  step->alarm = std::min(std::max(step->alarm, granted), step->attempt_deadline);
  if (IsSuspect(*step)) {
    const auto& lapsed = step->history.at(step->history.size() - 2);
    const Micros running = graph_.now - step->history.back().start;
    step->has_extension |=
        running > lapsed.end - lapsed.start || running > std::chrono::minutes(10);
  }
  return v1::WRITE_RESULT_APPLIED;
}

void Model::HandBack(ModelPromise& step, const v1::CompleteRequest& request) {
  if (step.attempts > 0) --step.attempts;
  // An answer that comes late takes the lapse back with the attempt.
  if (step.stage != v1::STAGE_LEASED) --step.lapses_in_a_row;
  step.history.pop_back();
  if (request.diverged()) {
    journal_.Note("run held by its worker", step.id);
    step.stage = v1::STAGE_HELD;
    step.run->diverged = true;
    return;
  }
  if (request.has_postpone()) {
    journal_.Note("postponed", step.id);
    return Delay(step, graph_.now + ToMicros(request.postpone()), true);
  }
  if (request.suspend().has_after_revision()) {
    const bool has_news = step.run->revision > request.suspend().after_revision();
    journal_.Note(has_news ? "run suspended behind its journal" : "run suspended", step.id);
    step.stage = has_news ? v1::STAGE_QUEUED : v1::STAGE_SUSPENDED;
    return;
  }
  for (const std::string& id : request.suspend().ids()) {
    step.awaited.push_back(&graph_.FindOrMake(id));
  }
  const bool waits = std::ranges::all_of(step.awaited, &ModelPromise::pending);
  journal_.Note(waits ? "suspended" : "suspended on a settled promise", step.id);
  step.stage = waits ? v1::STAGE_SUSPENDED : v1::STAGE_QUEUED;
  if (!waits) step.awaited.clear();
}

Model::Result Model::Complete(const v1::CompleteRequest& request) {
  ModelPromise* step = graph_.Find(request.id());
  if (step == nullptr) return absl::NotFoundError("");
  if (!step->is_step()) return absl::InvalidArgumentError("");
  if (step->token > request.lease_token()) journal_.Note("stale worker", step->id);
  if (ModelPromise* undo = UndoAwaiting(*step, request.lease_token())) {
    journal_.Note("undo released by its run's worker", undo->id);
    changed_ = true;
    undo->stage = v1::STAGE_QUEUED;
    undo->token = 0;
    undo->alarm = kNoTime;
  }
  if (!IsLatestLease(*step, request.lease_token())) return Repeat(*step);
  const bool undoes = step->run && step->run->undoes != nullptr;
  if (request.has_restart() && (undoes || !step->run)) return absl::InvalidArgumentError("");
  if (request.diverged() && !step->run) return absl::InvalidArgumentError("");
  if (request.has_record()) {
    v1::RecordRequest record = request.record();
    record.set_namespace_(request.namespace_());
    const absl::StatusOr<v1::Answer> recorded = Record(record);
    const bool fails = !recorded.ok() || recorded->result() == v1::WRITE_RESULT_CONFLICT;
    journal_.Note(fails ? "answer failed with its record" : "answer came with a record", step->id);
    if (!recorded.ok()) return recorded.status();
    if (fails) return v1::WRITE_RESULT_CONFLICT;
  }
  if ((undoes && request.has_adopt()) || (!step->run && request.suspend().has_after_revision())) {
    return absl::InvalidArgumentError("");
  }
  const auto is_unknown = [this](const std::string& id) { return graph_.Find(id) == nullptr; };
  if (!request.create_missing() && (std::ranges::any_of(request.suspend().ids(), is_unknown) ||
                                    (request.has_adopt() && is_unknown(request.adopt())))) {
    return absl::NotFoundError("");
  }
  step->token = 0;
  step->alarm = kNoTime;
  const bool holds = request.has_reason() && step->step.hold();
  if (holds || request.has_retry() || request.has_postpone() || request.has_suspend() ||
      request.has_restart()) {
    step->last_answer = write_;
  } else {
    step->writes.insert(write_);
  }
  if (request.has_postpone() || request.has_suspend() || request.diverged()) {
    HandBack(*step, request);
    graph_.EndSenders(*step, request.suspend().ids().empty() ? "handing back" : nullptr);
    return v1::WRITE_RESULT_APPLIED;
  }
  step->lapses_in_a_row = 0;
  EndAttempt(*step, request.has_reason() ? FailureOf(request.reason()) : "");
  if (request.has_restart()) {
    Restart(*step, request);
  } else if (request.has_retry()) {
    const v1::Retry& retry = request.retry();
    FailAttempt(*step, retry.failure(),
                retry.has_after() ? std::optional(ToMicros(retry.after())) : std::nullopt);
    if (step->pending()) graph_.EndSenders(*step, "a failed attempt");
  } else if (request.has_adopt()) {
    step->stage = v1::STAGE_ADOPTING;
    graph_.EndSenders(*step, step->run ? "an adoption" : nullptr);
    graph_.Adopt(*step, graph_.FindOrMake(request.adopt()));
  } else if (holds) {
    journal_.Note("held for a rejection", step->id);
    step->stage = v1::STAGE_HELD;
    if (step->run) HoldForFailures(*step, request);
    graph_.EndSenders(*step, "a hold");
  } else if (request.has_reason()) {
    if (step->run) step->run->error_name = request.error().name();
    step->pending_undo() != nullptr
        ? graph_.UndoAndReject(*step, Show(request.reason()))
        : graph_.Reject(*step, v1::CAUSE_REJECTED, Show(request.reason()));
  } else if (step->kind == v1::KIND_FINALLY && !undoes) {
    if (ModelPromise* undo = step->pending_undo()) graph_.Settle(*undo, {});
    graph_.Settle(*step, step->task_input);
  } else {
    graph_.Settle(*step, {.value = Show(request.value())});
  }
  return v1::WRITE_RESULT_APPLIED;
}

bool Model::Requeue(ModelPromise& step, bool dry_run) {
  const bool held = step.stage == v1::STAGE_HELD;
  if (!step.pending() || (!held && step.stage != v1::STAGE_BACKING_OFF)) return false;
  if (dry_run) return true;
  journal_.Note(held ? "held step retried" : "back-off cut short", step.id);
  changed_ = true;
  if (held) {
    step.attempts = 0;
    step.token = 0;
    if (step.run) SetFailuresAside(*step.run);
  }
  step.stage = v1::STAGE_QUEUED;
  step.alarm = kNoTime;
  return true;
}

Model::Result Model::Retry(const v1::RetryRequest& request) {
  ModelPromise* step = graph_.Find(request.id());
  if (step == nullptr) return absl::NotFoundError("");
  if (!step->is_step()) return absl::InvalidArgumentError("");
  if (step->last_retry == write_) return v1::WRITE_RESULT_DUPLICATE;
  if (!request.from().empty()) {
    Result result = RetryFrom(*step, request.from());
    const bool applied = result.ok() && *result == v1::WRITE_RESULT_APPLIED;
    if (applied && !request.key().empty()) step->last_retry = write_;
    return result;
  }
  if (Requeue(*step, false)) {
    if (!request.key().empty()) step->last_retry = write_;
    return v1::WRITE_RESULT_APPLIED;
  }
  const bool runs = step->stage == v1::STAGE_QUEUED || step->stage == v1::STAGE_LEASED;
  return step->pending() && runs ? v1::WRITE_RESULT_DUPLICATE : v1::WRITE_RESULT_CONFLICT;
}

}  // namespace promised::test
