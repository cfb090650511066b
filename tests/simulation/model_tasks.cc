// The model's rules for leases, heartbeats and workers' answers.

#include <chrono>

#include "absl/strings/str_cat.h"
#include "tests/server/messages.h"
#include "tests/simulation/model.h"

namespace promised::test {

Turn::Task Model::Chosen(const ModelPromise& step) {
  const auto found = turn_->tasks.find(step.id);
  if (found != turn_->tasks.end()) return found->second;
  journal_.Require(false, "the task of ", step.id, " should have changed");
  return {};
}

// A lease that runs out either backs off, for a time that the server picks, or
// is extended because of an outage. A deferred's silence is extended likewise, or rejects it.
void Model::EndStage(ModelPromise& step) {
  step.alarm = kNoTime;
  if (step.stage == v1::STAGE_BACKING_OFF) {
    step.stage = v1::STAGE_QUEUED;
    return;
  }
  const Turn::Task chosen = Chosen(step);
  if (step.kind == v1::KIND_DEFERRED) {
    journal_.Note(chosen.held ? "silence extended" : "silence too long", step.id);
    if (!chosen.held) return graph_.Reject(step, v1::CAUSE_ABANDONED);
  } else {
    journal_.Note(chosen.held ? "lease extended" : "lease lapsed", step.id);
    if (!chosen.held) step.stage = v1::STAGE_BACKING_OFF;
  }
  // The commit shows no end if a worker answers later in the turn.
  if (chosen.stage_end == kNoTime) return;
  journal_.Require(
      chosen.stage_end > graph_.now && chosen.stage_end <= graph_.now + std::chrono::minutes(2),
      "the task of ", step.id, " is put off until ", chosen.stage_end.count());
  if (chosen.stage_end > graph_.now) step.alarm = chosen.stage_end;
}

v1::LeaseResponse Model::Lease(const v1::LeaseRequest& request) {
  v1::LeaseResponse response;
  const auto give = [&](ModelPromise& step) {
    changed_ = true;
    step.alarm = graph_.now + ToMicros(step.step.lease());
    v1::Task& task = *response.add_tasks();
    task.set_id(step.id);
    task.set_lease_token(step.token);
    task.set_attempt(step.attempts);
    step.task_input.CopyTo(*task.mutable_input());
  };
  for (ModelPromise* step : graph_.tasks) {
    if (step->stage == v1::STAGE_LEASED && step->lease_key == request.key()) give(*step);
  }
  if (!response.tasks().empty()) {
    journal_.Note("lease repeated", request.key());
    return response;
  }
  std::uint32_t room = request.max_tasks();
  for (ModelPromise* step : graph_.tasks) {
    if (step->stage != v1::STAGE_QUEUED || step->task_queue != request.queue()) continue;
    step->stage = v1::STAGE_LEASED;
    step->lease_key = request.key();
    ++step->attempts;
    step->token = Chosen(*step).token;
    journal_.Require(step->token > latest_token_, "the token of ", step->id, " did not grow");
    latest_token_ = step->token;
    give(*step);
    if (--room == 0) break;
  }
  return response;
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
  if (step->stage == v1::STAGE_UNSPECIFIED) return absl::InvalidArgumentError("");
  if (!step->pending() || step->token != request.lease_token()) return v1::WRITE_RESULT_CONFLICT;
  step->stage = v1::STAGE_LEASED;
  step->alarm = graph_.now + ToMicros(step->step.lease());
  return v1::WRITE_RESULT_APPLIED;
}

Model::Result Model::Complete(const v1::CompleteRequest& request) {
  ModelPromise* step = graph_.Find(request.id());
  if (step == nullptr) return absl::NotFoundError("");
  if (step->stage == v1::STAGE_UNSPECIFIED) return absl::InvalidArgumentError("");
  if (step->token > request.lease_token()) journal_.Note("stale worker", step->id);
  if (!step->pending() || step->token != request.lease_token()) return Repeat(*step);
  step->token = 0;
  step->alarm = kNoTime;
  if (request.has_retry()) {
    const Micros rest = ToMicros(request.retry().after());
    step->last_retry = write_;
    step->stage = rest == Micros::zero() ? v1::STAGE_QUEUED : v1::STAGE_BACKING_OFF;
    if (rest != Micros::zero()) step->alarm = graph_.now + rest;
    if (step->attempts == step->step.max_attempts()) {
      graph_.Reject(*step, v1::CAUSE_ABANDONED,
                    absl::StrCat("attempt ", step->attempts, " of ", step->attempts, ": ",
                                 request.retry().failure()));
    }
    return v1::WRITE_RESULT_APPLIED;
  }
  step->writes.insert(write_);
  if (request.has_adopt()) {
    step->stage = v1::STAGE_ADOPTING;
    graph_.Adopt(*step, graph_.FindOrMake(request.adopt()));
  } else if (request.has_reason()) {
    graph_.Reject(*step, v1::CAUSE_REJECTED, Show(request.reason()));
  } else if (step->kind == v1::KIND_FINALLY) {
    graph_.Settle(*step, step->task_input);
  } else {
    graph_.Settle(*step, {.value = Show(request.value())});
  }
  return v1::WRITE_RESULT_APPLIED;
}

}  // namespace promised::test
