#pragma once

#include <map>
#include <memory>

#include "core/checks/mutex.h"
#include "promised/v1/promised.pb.h"
#include "server/commit/commit_loop.h"
#include "server/service/reply.h"

namespace promised::server {

// One Advance call. It gives the engine the same command again and again, until that has reached
// its goal. It goes only by what is stored, so the workers may be on any server. Must be owned by a
// shared_ptr.
class AdvanceCall final : public OpenCall, public std::enable_shared_from_this<AdvanceCall> {
 public:
  AdvanceCall(Context& context, Reply<v1::AdvanceResponse> reply)
      : context_(context), reply_(std::move(reply)) {}

  void Start(const v1::AdvanceRequest& request, std::shared_ptr<CommitLoop> loop);
  void Close(const absl::Status& why) override { Finish(why); }

 private:
  void Submit();
  void OnProgress(const engine::Progress& progress);
  void Finish(absl::StatusOr<v1::AdvanceResponse> response);

  Context& context_;
  Mutex mutex_;
  Reply<v1::AdvanceResponse> reply_ ABSL_GUARDED_BY(mutex_);
  Quota::Share share_ ABSL_GUARDED_BY(mutex_);

  // One job or timer at a time uses the rest. The times are on the monotonic clock.
  std::shared_ptr<CommitLoop> loop_;
  engine::Advance command_;
  engine::Duration patience_{0};
  Time moved_at_;
  std::map<engine::Offering, Time> offering_since_;
};

}  // namespace promised::server
