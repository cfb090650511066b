#include "client/cpp/worker/heartbeat_sender.h"

#include <utility>

#include "proto/rules/duration.h"

namespace promised::remote {

HeartbeatSender::HeartbeatSender(Connection& connection, std::shared_ptr<const v1::Operation> beat,
                                 absl::Duration interval, absl::AnyInvocable<void()> on_lost)
    : connection_(connection),
      beat_(std::move(beat)),
      interval_(interval),
      on_lost_(std::move(on_lost)) {}

void HeartbeatSender::Start(absl::Duration delay) {
  v1::WaitRequest request;
  request.set_id(beat_->heartbeat().id());
  // If the wait is refused, the next heartbeat's conflict still reports the loss.
  wait_ = connection_.session().Wait(
      std::move(request), [self = shared_from_this()](const absl::StatusOr<SessionReply>& reply) {
        if (reply.ok()) self->Lose();
      });
  BeatAfter(delay);
}

void HeartbeatSender::Stop() {
  if (std::exchange(on_lost_, nullptr)) connection_.StopWaiting(wait_);
}

// The timer cannot be cancelled and may be long, so it holds only a weak pointer.
void HeartbeatSender::BeatAfter(absl::Duration delay) {
  connection_.transport().After(delay, [weak = weak_from_this()] {
    const std::shared_ptr<HeartbeatSender> self = weak.lock();
    if (self == nullptr || !self->on_lost_) return;
    self->connection_.session().Apply(
        self->beat_, RetryPolicy::kEndless,
        [self](const absl::StatusOr<SessionReply>& reply) { self->OnReply(reply); });
  });
}

void HeartbeatSender::OnReply(const absl::StatusOr<SessionReply>& reply) {
  if (reply.ok()) {
    const v1::Answer& answer = reply->message->answer();
    if (answer.result() == v1::WRITE_RESULT_CONFLICT) return Lose();
    if (answer.promise().has_heartbeat())
      interval_ = api::FromMessage(answer.promise().heartbeat());
  } else if (!absl::IsResourceExhausted(reply.status()) && !absl::IsUnavailable(reply.status())) {
    return Lose();
  }
  BeatAfter(reply.ok() ? Period(interval_) : Period(interval_) / 4);
}

void HeartbeatSender::Lose() {
  if (!on_lost_) return;
  connection_.StopWaiting(wait_);
  std::exchange(on_lost_, nullptr)();
}

}  // namespace promised::remote
