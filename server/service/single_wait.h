#pragma once

#include <memory>
#include <type_traits>
#include <utility>

#include "core/checks/mutex.h"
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

  void Start(Waits::Spec spec, const std::shared_ptr<CommitLoop>& loop) {
    MutexLock lock(mutex_);
    if (!reply_) return;
    waits_ = std::make_shared<Waits>(context_,
                                     [weak = this->weak_from_this()](const Delivery& delivery) {
                                       if (const auto self = weak.lock()) self->Answer(delivery);
                                     });
    const std::shared_ptr<Waits> waits = waits_;
    const absl::StatusOr<Waits::Handle> wait = waits->Open(0, loop, std::move(spec));
    lock.unlock();
    wait.ok() ? waits->Check(*wait) : Close(wait.status());
  }

  void Close(const absl::Status& why) override {
    MutexLock lock(mutex_);
    Reply<Response> reply = std::exchange(reply_, nullptr);
    const std::shared_ptr<Waits> waits = waits_;
    lock.unlock();
    if (!reply) return;
    if (waits) waits->StopAll();
    reply(why);
  }

 private:
  void Answer(const Delivery& delivery) {
    const engine::Answer& answer = delivery.answer;
    if (!answer.status.ok()) return Close(answer.status);
    Reply<Response> reply = TakeReply();
    if (!reply) return;
    auto response = std::make_unique<Response>();
    ResponseBuilder builder;
    if constexpr (std::is_same_v<Response, v1::LeaseResponse>) {
      for (const engine::Task& task : answer.tasks) builder.Add(task, *response->add_tasks());
    } else if (answer.record) {
      builder.Add(*answer.record, *response->mutable_promise(), answer.settled_inputs);
    }
    ReplyWhenBuilt(context_, delivery.loop->name(), std::move(builder), std::move(response),
                   std::move(reply));
  }

  // Null once the call has ended.
  Reply<Response> TakeReply() {
    const MutexLock lock(mutex_);
    return std::exchange(reply_, nullptr);
  }

  Context& context_;
  Mutex mutex_;
  Reply<Response> reply_ ABSL_GUARDED_BY(mutex_);
  std::shared_ptr<Waits> waits_ ABSL_GUARDED_BY(mutex_);
};

}  // namespace promised::server
