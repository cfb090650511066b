#include "server/service/single_wait.h"

#include <utility>

#include "server/service/page.h"

namespace promised::server {

void SingleWait::Start(const v1::WaitRequest& request, const std::shared_ptr<CommitLoop>& loop) {
  waits_ = std::make_shared<Waits>(context_, [weak = weak_from_this()](const Delivery& delivery) {
    if (const auto self = weak.lock()) self->Answer(delivery);
  });
  const absl::StatusOr<Waits::Handle> wait = waits_->Open(0, loop, Waits::TermsOf(request));
  if (!wait.ok()) return Close(wait.status());
  waits_->Look(*wait);
}

void SingleWait::Close(const absl::Status& why) {
  if (Reply<v1::WaitResponse> reply = TakeReply()) reply(why);
}

void SingleWait::Answer(const Delivery& delivery) {
  const engine::Answer& answer = delivery.answer;
  if (!answer.status.ok()) return Close(answer.status);
  Reply<v1::WaitResponse> reply = TakeReply();
  if (!reply) return;
  auto response = std::make_unique<v1::WaitResponse>();
  Page page;
  if (answer.record) page.Add(*answer.record, *response->mutable_promise(), answer.settled_inputs);
  ReplyWithPage(context_, delivery.loop->name(), std::move(page), std::move(response),
                std::move(reply));
}

Reply<v1::WaitResponse> SingleWait::TakeReply() {
  const std::lock_guard lock(mutex_);
  return std::exchange(reply_, nullptr);
}

}  // namespace promised::server
