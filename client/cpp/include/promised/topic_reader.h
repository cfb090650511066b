#pragma once

#include <memory>
#include <optional>
#include <string>

#include "promised/promise.h"
#include "promised/topic.h"

namespace promised {

namespace remote {
class Connection;
}

// A running Client::Read. It gives a topic's items once each and in order, through any outage:
//
//   TopicReader tokens = client.Read("chat/3", "tokens");
//   for (;;) {
//     const auto item = co_await tokens.Next();  // Not in a condition, because of g++ 12.
//     if (!item) break;
//     Show(*item);
//   }
//
// It reads from the server only as fast as Next is called. Use and destroy it only on its loop's
// thread. Destroying it stops the read, and rejects a Next that is waiting with CANCELLED.
class TopicReader {
 public:
  TopicReader(TopicReader&&) = default;
  TopicReader& operator=(TopicReader&&) = delete;
  ~TopicReader();

  // After the last item it gives nothing if the promise was fulfilled, and rejects with a
  // RemoteError if it was rejected. Each call gets an item of its own, in the order of the calls.
  // So if one loses a race, keep its promise.
  [[nodiscard]] Promise<std::optional<Item>> Next();

 private:
  friend class Client;
  class State;

  TopicReader(std::shared_ptr<remote::Connection> connection, std::string id, std::string topic,
              const ReadOptions& options);

  std::shared_ptr<State> state_;
};

}  // namespace promised
