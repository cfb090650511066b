#pragma once

#include <atomic>
#include <deque>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <variant>

#include "client/cpp/api/connection.h"
#include "client/cpp/rpc/callback.h"
#include "client/cpp/rpc/retry.h"
#include "promised/queries.h"
#include "promised/snapshot.h"
#include "promised/v1/promised.pb.h"

namespace promised::remote {

// A Watch stream that resumes where it left off whenever it breaks. It reads one response ahead of
// its consumer and no further. The public calls are for any thread; the rest is the transport's.
class Watch : public std::enable_shared_from_this<Watch> {
 public:
  using Batch = std::deque<Snapshot>;

  Watch(Connection& connection, const WatchOptions& options);

  // Calls `started` at the server's first response, or when the watch ends without one.
  void Start(Callback<std::monostate> started);

  // Gives the next settlements, or none if the watch has ended. One call at a time, after Start.
  void Next(Callback<Batch> done);

  // Ends the watch. Its owner must call this before letting go of it or of the connection.
  void Stop();
  [[nodiscard]] bool stopped() const { return stopped_; }

 private:
  void Open();
  void OnMessage(const std::string& message);
  void OnEnd(const StreamEnd& end);
  void Finish(const absl::Status& status);
  void Deliver();

  Connection& connection_;
  const bool by_ids_;
  const bool fetch_values_;
  std::atomic<bool> stopped_ = false;

  v1::WatchRequest request_;       // Where to resume, but for its ids.
  std::set<std::string> awaited_;  // The ids that have not been received.
  std::unique_ptr<Stream> stream_;
  RetryState retries_;

  Batch received_;
  bool fetching_ = false;
  std::optional<absl::Status> end_;  // Given out after `received_`.
  Callback<std::monostate> started_;
  Callback<Batch> next_;
};

}  // namespace promised::remote
