#pragma once

#include <cstddef>
#include <memory>
#include <vector>

#include "absl/container/btree_map.h"
#include "core/checks/mutex.h"
#include "server/service/waits.h"
#include "server/service/watch.h"

namespace promised::server {

// A watch on ids. It waits for each, and keeps just the revisions of those that
// have settled until its front asks for them.
class IdWatch final : public Watch {
 public:
  IdWatch(Context& context, Caller caller, std::shared_ptr<CommitLoop> loop, Quota::Share stream)
      : Watch(context, std::move(caller), std::move(loop), std::move(stream)) {}

  void Start(v1::WatchRequest request) override;

 private:
  absl::Status Begin(const TurnResult& turn, std::optional<Revision> after) override;
  absl::StatusOr<bool> Poll(Update& out) override;
  void Arrive(Delivery delivery);
  absl::Status Read(Revisions revisions, StoreSnapshot& snapshot, Update& out);

  std::shared_ptr<Waits> waits_;
  std::vector<Waits::Handle> handles_;  // Until the watch has begun.

  Mutex arrivals_mutex_;
  std::size_t awaited_ ABSL_GUARDED_BY(arrivals_mutex_) = 0;
  absl::btree_map<Revision, Quota::Share> arrivals_ ABSL_GUARDED_BY(arrivals_mutex_);
  absl::Status cut_off_ ABSL_GUARDED_BY(arrivals_mutex_);
};

}  // namespace promised::server
