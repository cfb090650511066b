#pragma once

#include <memory>
#include <mutex>
#include <type_traits>
#include <utility>

#include "promised/v1/promised.pb.h"
#include "server/service/reply.h"
#include "server/service/response_builder.h"
#include "server/service/waits.h"

namespace promised::server {

// One Wait or Lease call. Must be owned by a shared_ptr.
template <typename Response>
class SingleWait final : public OpenCall,
                         public std::enable_shared_from_this<SingleWait<Response>> {
 public:
  SingleWait(Context& context, Reply<Response> reply)
      : context_(context), reply_(std::move(reply)) {}

  void Start(Waits::Terms terms, const std::shared_ptr<CommitLoop>& loop) {
    std::unique_lock lock(mutex_);
    if (!reply_) return;
    waits_ = std::make_shared<Waits>(context_,
                                     [weak = this->weak_from_this()](const Delivery& delivery) {
                                       if (const auto self = weak.lock()) self->Answer(delivery);
                                     });
    const absl::StatusOr<Waits::Handle> wait = waits_->Open(0, loop, std::move(terms));
    lock.unlock();
    wait.ok() ? waits_->Look(*wait) : Close(wait.status());
  }

  void Close(const absl::Status& why) override {
    Reply<Response> reply = TakeReply();
    if (!reply) return;
    if (waits_) waits_->StopAll();
    reply(why);
  }

 private:
  void Answer(const Delivery& delivery) {
    const engine::Answer& answer = delivery.answer;
    if (!answer.status.ok()) return Close(answer.status);
    Reply<Response> reply = TakeReply();
    if (!reply) return;
    auto response = std::make_unique<Response>();
    Page page;
    if constexpr (std::is_same_v<Response, v1::LeaseResponse>) {
      for (const engine::Task& task : answer.tasks) page.Add(task, *response->add_tasks());
    } else if (answer.record) {
      page.Add(*answer.record, *response->mutable_promise(), answer.settled_inputs);
    }
    ReplyWithPage(context_, delivery.loop->name(), std::move(page), std::move(response),
                  std::move(reply));
  }

  // Null once the call has ended.
  Reply<Response> TakeReply() {
    const std::lock_guard lock(mutex_);
    return std::exchange(reply_, nullptr);
  }

  Context& context_;
  std::mutex mutex_;  // Guards reply_, and waits_ while there is a reply.
  Reply<Response> reply_;
  std::shared_ptr<Waits> waits_;
};

}  // namespace promised::server
