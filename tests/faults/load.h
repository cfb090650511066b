#pragma once

#include <atomic>
#include <chrono>
#include <deque>
#include <mutex>
#include <string>
#include <thread>
#include <vector>

#include "promised/blocking_client.h"
#include "tests/faults/history.h"

namespace promised::test {

// Callers who race to create, resolve and read the same few promises, and
// subscribers. Each server is the first choice of some of both.
class Load {
 public:
  explicit Load(const std::vector<std::string>& servers, const std::string& name = "default");
  ~Load();

  // Waits until every caller has been answered a good many more times.
  [[nodiscard]] bool AwaitProgress();

  // Stops the callers, and lets the subscribers catch up.
  History Finish();

  // The longest that any caller went without an answer. After Finish().
  [[nodiscard]] std::chrono::milliseconds longest_silence() const;

 private:
  struct Caller {
    std::vector<RecordedCall> calls;
    std::atomic<int> answered = 0;
    std::thread thread;
  };
  struct Subscriber {
    Watcher watcher;
    std::vector<Sighting> stream;
    std::atomic<std::uint64_t> reached = 0;
    std::thread thread;
  };

  void Call(const BlockingClient& client, int number, Caller& caller);
  void StopCallers();
  void StopSubscribers();

  std::vector<BlockingClient> clients_;
  std::atomic<bool> stopping_ = false;
  std::atomic<int> calls_begun_ = 0;
  std::deque<Caller> callers_;
  std::deque<Subscriber> subscribers_;
};

}  // namespace promised::test
