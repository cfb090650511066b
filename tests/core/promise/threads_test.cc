#include <gtest/gtest.h>

#include <atomic>
#include <latch>
#include <memory>
#include <numeric>
#include <optional>
#include <semaphore>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

#include "promised/join.h"
#include "promised/loop.h"
#include "promised/promise.h"

namespace promised {
namespace {

constexpr int kThreads = 4;
constexpr int kRounds = 500;

TEST(ThreadsTest, RunWaitsForADeferredAndItsHandlerRunsOnTheLoop) {
  Loop loop;
  const Deferred<std::unique_ptr<int>> deferred;
  std::thread::id handled_on;
  deferred.promise().Then([&] { handled_on = std::this_thread::get_id(); });
  const std::jthread worker([deferred] { deferred.Resolve(std::make_unique<int>(1)); });
  loop.Run();
  EXPECT_EQ(handled_on, std::this_thread::get_id());
  EXPECT_EQ(*loop.Wait(deferred.promise()), 1);
}

TEST(ThreadsTest, ExactlyOneRivalWinsAndItsOutcomeStands) {
  Loop loop;
  const std::vector<Deferred<int>> deferreds(kRounds);
  std::vector<int> winners(kRounds);
  std::atomic<int> wins = 0;
  std::latch start(kThreads);
  std::vector<std::jthread> rivals(kThreads);
  for (int rival = 0; rival < kThreads; ++rival) {
    rivals[rival] = std::jthread([&, rival, copies = deferreds] {
      start.arrive_and_wait();
      for (int i = 0; i < kRounds; ++i) {
        if (rival == 0 ? copies[i].Reject(absl::AbortedError("no")) : copies[i].Resolve(rival)) {
          winners[i] = rival;
          ++wins;
        }
      }
    });
  }
  std::vector<Promise<int>> outcomes;
  outcomes.reserve(kRounds);
  for (const auto& each : deferreds) outcomes.push_back(each.promise().Catch([] { return 0; }));
  const std::vector<int> seen = loop.Wait(All(outcomes));
  rivals.clear();
  EXPECT_EQ(wins, kRounds);
  EXPECT_EQ(seen, winners);
}

TEST(ThreadsTest, ADeferredDroppedElsewhereRejects) {
  Loop loop;
  std::jthread worker;
  const Promise<void> promise(
      [&](const Deferred<void>& deferred) { worker = std::jthread([deferred] {}); });
  EXPECT_THROW(loop.Wait(promise), AbandonedError);
}

TEST(ThreadsTest, AValueIsConvertedBeforeItLeavesTheCallersThread) {
  Loop loop;
  const Deferred<std::string> deferred;
  std::jthread([&] {
    std::string buffer = "before";
    deferred.Resolve(buffer.c_str());
    buffer = "after!";
  }).join();
  EXPECT_EQ(loop.Wait(deferred.promise()), "before");
}

TEST(ThreadsTest, AKeepAliveHoldsRunOpenForPostsWhichKeepTheirOrder) {
  Loop loop;
  std::vector<int> received;
  const std::jthread source([&, handle = loop.handle(), keep_alive = KeepAlive()] {
    for (int i = 0; i < kRounds; ++i) handle.Post([&, i] { received.push_back(i); });
  });
  loop.Run();
  std::vector<int> sent(kRounds);
  std::iota(sent.begin(), sent.end(), 0);
  EXPECT_EQ(received, sent);
}

TEST(ThreadsTest, AHostIsWokenByAnotherThread) {
  std::counting_semaphore<> woken(0);
  Loop loop({.wake = [&] { woken.release(); }});
  const Deferred<void> deferred;
  const std::jthread worker([deferred] { deferred.Resolve(); });
  woken.acquire();
  loop.Poll();
  EXPECT_EQ(deferred.promise().state(), PromiseState::kFulfilled);
}

TEST(ThreadsTest, SettlingAndPostingWhileTheLoopIsDestroyedLeaksNothing) {
  const auto token = std::make_shared<int>();
  for (int round = 0; round < kRounds; ++round) {
    std::optional<Loop> loop(std::in_place);
    std::vector<Deferred<std::shared_ptr<int>>> deferreds(3);
    for (const auto& each : deferreds) each.promise().Then([token] {});
    std::latch start(2);
    const std::jthread worker([&, handle = loop->handle(), owned = std::move(deferreds)]() mutable {
      start.arrive_and_wait();
      owned[0].Resolve(token);
      owned[1].Reject(absl::AbortedError("no"));
      handle.Post([token] {});
      owned.clear();
    });
    start.arrive_and_wait();
    loop.reset();
  }
  EXPECT_EQ(token.use_count(), 1);
}

TEST(ThreadsTest, AnotherLoopsPromiseIsRefused) {
  Loop loop;
  const Deferred<int> deferred;
  const Promise<int> promise = deferred.promise();
  std::jthread([&] {
    const Loop other;
    EXPECT_THROW(promise.Then([] {}), std::logic_error);
    EXPECT_THROW(static_cast<void>(deferred.promise()), std::logic_error);
    EXPECT_THROW(loop.Poll(), std::logic_error);
    deferred.Resolve(Resolve(1));
  }).join();
  EXPECT_THROW(loop.Wait(promise), std::logic_error);
  EXPECT_EQ(promise.state(), PromiseState::kRejected);
}

}  // namespace
}  // namespace promised
