#pragma once

#include <functional>
#include <memory>

#include "client/cpp/api/connection.h"
#include "client/cpp/watch/watch.h"
#include "promised/loop.h"
#include "promised/promise.h"
#include "promised/queries.h"

namespace promised::remote {

// Delivers a watch's settlements to a handler on the loop that made the subscriber. It is used and
// destroyed only on that loop. Other threads hold a weak pointer to it, which they never lock.
class Subscriber : public std::enable_shared_from_this<Subscriber> {
 public:
  Subscriber(std::shared_ptr<Connection> connection, const WatchOptions& options,
             std::function<void(const Snapshot&)> on_settled);

  void Start();
  void Stop();

  Promise<void> started() {
    started_awaited_ = true;
    return started_.promise();
  }
  Promise<void> done() const { return done_.promise(); }

 private:
  // A callback for the watch that runs `step` on the loop, if this still exists then.
  template <typename T>
  Callback<T> OnLoop(void (Subscriber::*step)(const absl::StatusOr<T>&));

  void OnStarted(const absl::StatusOr<std::monostate>& result);
  void OnBatch(const absl::StatusOr<Watch::Batch>& batch);
  void Fail(const Reason& reason);

  const std::shared_ptr<Connection> connection_;
  const std::shared_ptr<Watch> watch_;
  const std::function<void(const Snapshot&)> on_settled_;
  const LoopHandle loop_ = Loop::Current().handle();
  const Deferred<void> started_;
  const Deferred<void> done_;
  bool started_awaited_ = false;
};

}  // namespace promised::remote
