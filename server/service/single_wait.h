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

// One Wait, Lease or ReadTopic call. Must be owned by a shared_ptr.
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
    ResponseBuilder builder;
    const auto send = [&](auto response, auto its_reply) {
      ReplyWhenBuilt(context_, delivery.loop->name(), std::move(builder), std::move(response),
                     std::move(its_reply));
    };
    if constexpr (std::is_same_v<Response, v1::ReadTopicResponse>) {
      auto built = std::make_unique<v1::Answer>();
      builder.Add(answer, *built);
      send(std::move(built), WithPage(std::move(reply)));
    } else {
      auto response = std::make_unique<Response>();
      if constexpr (std::is_same_v<Response, v1::LeaseResponse>) {
        for (const engine::Task& task : answer.tasks) builder.Add(task, *response->add_tasks());
      } else if (answer.record) {
        builder.Add(*answer.record, *response->mutable_promise(), answer.settled_inputs);
      }
      send(std::move(response), std::move(reply));
    }
  }

  static Reply<v1::Answer> WithPage(Reply<v1::ReadTopicResponse> reply) {
    return [reply = std::move(reply)](absl::StatusOr<v1::Answer> answer) mutable {
      if (!answer.ok()) return reply(answer.status());
      if (const v1::Error& error = answer->error(); answer->has_error()) {
        return reply(absl::Status(static_cast<absl::StatusCode>(error.code()), error.message()));
      }
      v1::ReadTopicResponse response;
      response.mutable_page()->Swap(answer->mutable_page());
      reply(std::move(response));
    };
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
