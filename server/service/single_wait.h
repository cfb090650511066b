#pragma once

#include <memory>
#include <mutex>

#include "promised/v1/promised.pb.h"
#include "server/service/reply.h"
#include "server/service/waits.h"

namespace promised::server {

// One Wait call. Must be owned by a shared_ptr.
class SingleWait final : public OpenCall, public std::enable_shared_from_this<SingleWait> {
 public:
  SingleWait(Context& context, Reply<v1::WaitResponse> reply)
      : context_(context), reply_(std::move(reply)) {}

  void Start(const v1::WaitRequest& request, const std::shared_ptr<CommitLoop>& loop);
  void Close(const absl::Status& why) override;

 private:
  void Answer(const Delivery& delivery);
  // Null once the call has ended.
  Reply<v1::WaitResponse> TakeReply();

  Context& context_;
  std::shared_ptr<Waits> waits_;
  std::mutex mutex_;  // Guards reply_.
  Reply<v1::WaitResponse> reply_;
};

}  // namespace promised::server
