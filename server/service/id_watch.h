#pragma once

#include <cstddef>
#include <memory>
#include <mutex>
#include <vector>

#include "absl/container/btree_map.h"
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
  absl::Status Begin(const Completion& completion, std::optional<Revision> after) override;
  absl::StatusOr<bool> Poll(v1::WatchResponse& out) override;
  void Arrive(Delivery delivery);
  absl::Status Read(Revisions revisions, Snapshot& snapshot, v1::WatchResponse& out);

  std::shared_ptr<Waits> waits_;
  std::vector<Waits::Handle> handles_;  // Until the watch has begun.

  std::mutex arrivals_mutex_;  // Guards the rest.
  std::size_t awaited_ = 0;
  absl::btree_map<Revision, Quota::Share> arrivals_;
  absl::Status cut_off_;
};

}  // namespace promised::server
