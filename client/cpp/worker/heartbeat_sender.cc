#include "client/cpp/worker/heartbeat_sender.h"

#include <utility>

#include "proto/rules/duration.h"

namespace promised::remote {

Pulse::Pulse(Connection& connection, std::shared_ptr<const v1::Operation> beat,
             absl::Duration interval, absl::AnyInvocable<void()> on_lost)
    : connection_(connection),
      beat_(std::move(beat)),
      interval_(interval),
      on_lost_(std::move(on_lost)) {}

void Pulse::Start(absl::Duration delay) {
  v1::WaitRequest request;
  request.set_id(beat_->heartbeat().id());
  // If the wait is refused, the beats still tell.
  wait_ = connection_.session().Wait(
      std::move(request), [self = shared_from_this()](const absl::StatusOr<v1::Reply*>& reply) {
        if (reply.ok()) self->Lose();
      });
  BeatAfter(delay);
}

void Pulse::Stop() {
  if (std::exchange(on_lost_, nullptr)) connection_.StopWaiting(wait_);
}

// The timer cannot be cancelled and may be long, so it does not keep the pulse.
void Pulse::BeatAfter(absl::Duration delay) {
  connection_.transport().After(delay, [weak = weak_from_this()] {
    const std::shared_ptr<Pulse> self = weak.lock();
    if (self == nullptr || !self->on_lost_) return;
    self->connection_.session().Apply(
        self->beat_, Patience::kEndless,
        [self](const absl::StatusOr<v1::Reply*>& reply) { self->OnReply(reply); });
  });
}

void Pulse::OnReply(const absl::StatusOr<v1::Reply*>& reply) {
  if (reply.ok()) {
    const v1::Answer& answer = (*reply)->answer();
    if (answer.result() == v1::WRITE_RESULT_CONFLICT) return Lose();
    if (answer.promise().has_heartbeat())
      interval_ = api::FromMessage(answer.promise().heartbeat());
  } else if (!absl::IsResourceExhausted(reply.status()) && !absl::IsUnavailable(reply.status())) {
    return Lose();
  }
  BeatAfter(reply.ok() ? Period(interval_) : Period(interval_) / 4);
}

void Pulse::Lose() {
  if (!on_lost_) return;
  connection_.StopWaiting(wait_);
  std::exchange(on_lost_, nullptr)();
}

}  // namespace promised::remote
