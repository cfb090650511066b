#include <optional>

#include "tests/core/promise/loop_fixture.h"

namespace promised {
namespace {

using DeferredTest = LoopFixture;

TEST_F(DeferredTest, SettlesAtOnceOnTheLoopsThread) {
  const Deferred<void> deferred;
  EXPECT_EQ(deferred.promise().state(), PromiseState::kPending);
  deferred.Resolve();
  EXPECT_EQ(deferred.promise().state(), PromiseState::kFulfilled);
}

TEST_F(DeferredTest, FollowingAPromiseLocksItIn) {
  const Deferred<int> deferred;
  EXPECT_TRUE(deferred.Resolve(After(10, 1)));
  EXPECT_FALSE(deferred.Resolve(2));
  EXPECT_EQ(deferred.promise().state(), PromiseState::kPending);
  EXPECT_EQ(loop_.Wait(deferred.promise()), 1);
}

TEST_F(DeferredTest, FollowingItselfIsAChainingCycle) {
  const Deferred<int> deferred;
  deferred.Resolve(deferred.promise());
  EXPECT_NE(ReasonOf(deferred.promise()).As<ChainingCycleError>(), nullptr);
}

TEST_F(DeferredTest, DroppingTheLastCopyRejects) {
  std::optional<Deferred<int>> first(std::in_place);
  std::optional<Deferred<int>> second = first;
  const Promise<int> promise = first->promise();
  first.reset();
  EXPECT_EQ(promise.state(), PromiseState::kPending);
  second.reset();
  EXPECT_EQ(promise.state(), PromiseState::kRejected);
  EXPECT_NE(ReasonOf(promise).As<AbandonedError>(), nullptr);
}

TEST_F(DeferredTest, TryRejectsWithAThrowAndDoesNotRunAfterAnotherCallWon) {
  const Deferred<void> deferred;
  EXPECT_TRUE(deferred.Try([] { throw std::runtime_error("thrown"); }));
  EXPECT_FALSE(deferred.Try(Log("second")));
  EXPECT_EQ(FailureOf(deferred.promise()), "thrown");
  EXPECT_EQ(Trace(), Strings());
}

TEST_F(DeferredTest, AValueWhoseCopyThrowsRejects) {
  struct Brittle {
    Brittle() = default;
    Brittle(const Brittle&) { throw std::runtime_error("copied"); }
  };
  const Deferred<Brittle> deferred;
  deferred.Resolve(Brittle());
  EXPECT_EQ(FailureOf(deferred.promise()), "copied");
}

Promise<void> AwaitHolding(Promise<void> awaited, std::shared_ptr<int> held) {
  try {
    co_await awaited;
  } catch (const std::exception&) {
    ++*held;
  }
  ++*held;
}

TEST_F(DeferredTest, ForsakingDestroysWhatWaitsForItAndRunsNoneOfThat) {
  const auto held = std::make_shared<int>(0);
  const Deferred<void> first;
  const Deferred<void> second;
  Promise<void> chain = AwaitHolding(first.promise(), held);
  for (int i = 0; i < 100'000; ++i) chain = AwaitHolding(chain, held);
  AwaitHolding(All(chain, second.promise()), held).Then([held] { ++*held; }, Log("rejected"));

  EXPECT_TRUE(first.Forsake());
  EXPECT_EQ(held.use_count(), 3);
  EXPECT_FALSE(first.Resolve());
  EXPECT_TRUE(second.Forsake());
  EXPECT_EQ(held.use_count(), 1);
  EXPECT_EQ(Trace(), Strings());
  EXPECT_EQ(*held, 0);
  EXPECT_EQ(chain.state(), PromiseState::kPending);
}

TEST_F(DeferredTest, ARaceGoesOnWithoutAnInputThatWasForsaken) {
  const Deferred<void> lost;
  const Deferred<void> won;
  Race(lost.promise(), won.promise()).Then(Log("won"));
  lost.Forsake();
  won.Resolve();
  EXPECT_FALSE(won.Forsake());
  EXPECT_EQ(Trace(), Strings{"won"});
}

TEST_F(DeferredTest, AMovedFromHandleIsAClearError) {
  std::vector<Deferred<void>> deferreds(1);
  std::vector<Promise<void>> promises = {deferreds[0].promise()};
  const Deferred<void> deferred = std::move(deferreds[0]);
  const Promise<void> promise = std::move(promises[0]);
  EXPECT_THROW(deferreds[0].Resolve(), std::logic_error);
  EXPECT_THROW(promises[0].Then([] {}), std::logic_error);
  EXPECT_TRUE(deferred.Resolve());
}

}  // namespace
}  // namespace promised
