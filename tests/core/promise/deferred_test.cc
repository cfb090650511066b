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
