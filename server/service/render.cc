#include "server/service/render.h"

#include <chrono>
#include <cstdint>

namespace promised::server {
namespace {

// Bounds on the encoding of what has no length of its own: numbers, times, a
// reference, and the messages around them.
constexpr std::size_t kPromiseOverhead = 256;
constexpr std::size_t kStepOverhead = 256;
constexpr std::size_t kTagOverhead = 12;

template <typename Message>
void SetSpan(engine::Duration span, Message& out) {
  const auto seconds = std::chrono::floor<std::chrono::seconds>(span);
  out.set_seconds(seconds.count());
  out.set_nanos(static_cast<std::int32_t>(std::chrono::nanoseconds(span - seconds).count()));
}

void SetTime(engine::Time time, google::protobuf::Timestamp& out) {
  SetSpan(time.time_since_epoch(), out);
}

void SetStep(const engine::Record& record, v1::StepDetail& out) {
  const engine::Step& step = *record.step;
  out.set_source(step.source);
  out.set_queue(record.kind == engine::Kind::kCatch ? step.on_rejected : step.on_fulfilled);
  if (record.kind == engine::Kind::kThen) out.set_catch_queue(step.on_rejected);
  out.set_max_attempts(step.max_attempts);
  SetSpan(record.heartbeat, *out.mutable_lease());
  if (step.place != 0) out.set_task_queue(step.queue());
  out.set_attempts(step.attempts);
  out.set_last_failure(step.last_failure);
  out.set_stage(record.settlement ? v1::STAGE_SETTLED : static_cast<v1::Stage>(step.stage));
  if (record.settlement) return;
  if (record.fire_time != engine::kNever) SetTime(record.fire_time, *out.mutable_stage_end_time());
}

}  // namespace

std::size_t BytesWithoutValue(const engine::Record& record) {
  std::size_t bytes = kPromiseOverhead + record.id.size();
  if (record.adoption) bytes += record.adoption->target.size();
  if (record.step) {
    bytes += kStepOverhead + record.step->source.size() + record.step->last_failure.size();
  }
  if (const auto& settlement = record.settlement) {
    bytes += settlement->origin.size() + settlement->decided_by.size();
  }
  if (record.tags) {
    for (const auto& [key, value] : *record.tags) bytes += kTagOverhead + key.size() + value.size();
  }
  return bytes;
}

void SetAllButValue(const engine::Record& record, v1::Promise& out) {
  out.set_id(record.id);
  out.set_kind(static_cast<v1::Kind>(record.kind));
  out.set_state(static_cast<v1::State>(record.state()));
  out.set_implicit(record.implicit);
  SetTime(record.create_time, *out.mutable_create_time());
  if (record.deadline != engine::kNever) SetTime(record.deadline, *out.mutable_deadline());
  if (record.kind == engine::Kind::kTimer) SetTime(record.fire_time, *out.mutable_fire_time());
  if (record.step) {
    SetStep(record, *out.mutable_step());
  } else if (record.heartbeat != engine::Duration::zero()) {
    SetSpan(record.heartbeat, *out.mutable_heartbeat());
  }
  if (record.tags) {
    for (const auto& [key, value] : *record.tags) (*out.mutable_tags())[key] = value;
  }
  if (record.adoption) out.set_adopted(record.adoption->target);
  if (record.join) {
    out.mutable_join()->set_input_count(record.join->input_count);
    out.mutable_join()->set_count(record.join->count);
    out.mutable_join()->set_cancel_losers(record.join->cancel_losers);
  }
  if (const auto& settlement = record.settlement) {
    out.set_revision(settlement->revision);
    out.set_cause(static_cast<v1::Cause>(settlement->cause));
    SetTime(settlement->time, *out.mutable_settle_time());
    if (!settlement->origin.empty()) out.set_origin(settlement->origin);
    if (!settlement->decided_by.empty()) out.set_decided_by(settlement->decided_by);
  }
}

void SetAllButInput(const engine::Record& record, v1::Task& out) {
  out.set_id(record.id);
  out.set_lease_token(record.step->token);
  out.set_attempt(record.step->attempts);
  SetSpan(record.heartbeat, *out.mutable_lease());
  out.set_source(record.step->source);
}

}  // namespace promised::server
