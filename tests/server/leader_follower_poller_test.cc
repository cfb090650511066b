#include "server/runtime/leader_follower_poller.h"

#include <atomic>
#include <condition_variable>
#include <deque>
#include <future>
#include <mutex>
#include <thread>

#include "gtest/gtest.h"
#include "server/runtime/thread_pool.h"
#include "tests/harness/eventually.h"

namespace promised::test {
namespace {

using server::LeaderFollowerPoller;

// Events are functions, and an empty one shuts the relay down.
class LeaderFollowerPollerTest : public testing::Test {
 protected:
  ~LeaderFollowerPollerTest() override { Send(nullptr); }

  void Send(std::function<void()> event) {
    const std::lock_guard lock(mutex_);
    events_.push_back(std::move(event));
    sent_.notify_all();
  }

  // Has an event post `task`, and tells it and the caller whether the event's own thread runs it.
  bool PostFromAnEvent(const std::function<void(bool)>& task) {
    const auto same = std::make_shared<std::promise<bool>>();
    Send([this, same, task] {
      pool_.Post([same, task, poster = std::this_thread::get_id()] {
        const bool kept = poster == std::this_thread::get_id();
        same->set_value(kept);
        task(kept);
      });
    });
    return same->get_future().get();
  }

  server::Scheduler& pool() { return pool_; }

 private:
  LeaderFollowerPoller::Polled Poll(bool wait) {
    std::unique_lock lock(mutex_);
    if (wait) sent_.wait(lock, [this] { return !events_.empty(); });
    if (events_.empty()) return LeaderFollowerPoller::Polled::kNothing;
    if (!events_.front()) return LeaderFollowerPoller::Polled::kShutDown;
    const std::function<void()> event = std::move(events_.front());
    events_.pop_front();
    lock.unlock();
    event();
    return LeaderFollowerPoller::Polled::kEvent;
  }

  std::mutex mutex_;
  std::condition_variable sent_;
  std::deque<std::function<void()>> events_;
  server::ThreadPool pool_{1, /*run_on_poller=*/true};
  LeaderFollowerPoller poller_{[this](bool wait) { return Poll(wait); }};
};

TEST_F(LeaderFollowerPollerTest, ATaskRunsWhereItWasPostedAndAStuckOneHoldsUpNothing) {
  for (int round = 0; round < 3; ++round) {
    std::promise<void> release;
    const auto stick = [released = release.get_future().share()](bool kept) {
      if (kept) released.wait();
    };
    ASSERT_TRUE(Eventually([&] { return PostFromAnEvent(stick); }));
    EXPECT_FALSE(PostFromAnEvent([](bool) {})) << "no thread would be left for events";
    release.set_value();
  }
}

// If the machine holds up the leader, its tasks go to the pool in any order. So this tries again.
TEST_F(LeaderFollowerPollerTest, ATaskThatIsPostedLastLetsLaterOnesGoFirst) {
  EXPECT_TRUE(Eventually([&] {
    const auto later_ran = std::make_shared<std::atomic<bool>>(false);
    const auto was_last = std::make_shared<std::promise<bool>>();
    Send([this, later_ran, was_last] {
      pool().PostLast([later_ran, was_last] { was_last->set_value(*later_ran); });
      pool().Post([later_ran] { *later_ran = true; });
    });
    return was_last->get_future().get();
  }));
}

}  // namespace
}  // namespace promised::test
