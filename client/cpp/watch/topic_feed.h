#pragma once

// Reads a topic. Any thread.

#include <atomic>
#include <cstdint>
#include <deque>
#include <memory>
#include <optional>
#include <string>

#include "client/cpp/api/connection.h"
#include "client/cpp/rpc/callback.h"
#include "promised/snapshot.h"
#include "promised/topic.h"
#include "promised/v1/promised.pb.h"

namespace promised::remote {

// A topic's items, once each and in order, through any outage. It holds at most one page, and asks
// for the next only when that is wanted. Its state belongs to the transport's thread.
class TopicFeed : public std::enable_shared_from_this<TopicFeed> {
 public:
  // It has items, or else the promise that has settled after the last. After Stop it has neither.
  struct Batch {
    std::deque<Item> items;
    std::optional<Snapshot> settled;
  };

  TopicFeed(Connection& connection, std::string id, std::string topic, const ReadOptions& options);

  // One at a time. After a failure, another goes on from the same place.
  void Next(Callback<Batch> done);

  void Stop();
  [[nodiscard]] bool stopped() const { return stopped_; }

 private:
  void Advance();
  void ReadPage();
  void OnPage(absl::StatusOr<v1::TopicPage> page);
  void FetchFirstItem();
  void DeliverEnd();
  void Deliver(absl::StatusOr<Batch> batch);

  Connection& connection_;
  std::atomic<bool> stopped_ = false;
  v1::ReadTopicRequest request_;
  Callback<Batch> done_;
  std::uint64_t call_ = 0;  // For StopWaiting; zero if no read is open.
  bool begun_ = false;
  std::deque<std::shared_ptr<v1::Item>> received_;
  std::optional<Snapshot> settled_;
};

// Gives the last item that is no reset, if there is one.
void ReadLastItem(Connection& connection, std::string id, std::string topic,
                  Callback<std::optional<Item>> done);

}  // namespace promised::remote
