#include "tests/core/promise/loop_fixture.h"

namespace promised {
namespace {

using ExecutorTest = LoopFixture;

TEST_F(ExecutorTest, RunsAtOnceAndOnlyOnce) {
  const Promise<int> promise([&](const Deferred<int>& deferred) {
    trace_.emplace_back("executor");
    deferred.Resolve(1);
  });
  trace_.emplace_back("constructed");
  promise.Then(Log("first"));
  promise.Then(Log("second"));
  EXPECT_EQ(Trace(), Strings({"executor", "constructed", "first", "second"}));
}

TEST_F(ExecutorTest, OnlyTheFirstCallCounts) {
  const Promise<int> promise([](const Deferred<int>& deferred) {
    EXPECT_TRUE(deferred.Resolve(1));
    EXPECT_FALSE(deferred.Reject(Error("late")));
    EXPECT_FALSE(deferred.Resolve(2));
  });
  EXPECT_EQ(loop_.Wait(promise), 1);
}

TEST_F(ExecutorTest, AThrowRejectsEvenAfterTheDeferredWasMovedAway) {
  const Promise<int> promise([](Deferred<int>& deferred) {
    const Deferred<int> taken = std::move(deferred);
    throw std::runtime_error("thrown");
  });
  EXPECT_EQ(FailureOf(promise), "thrown");
}

TEST_F(ExecutorTest, AThrowAfterResolvingIsIgnored) {
  const Promise<int> promise([](const Deferred<int>& deferred) {
    deferred.Resolve(After(10, 1));
    throw std::runtime_error("thrown");
  });
  EXPECT_EQ(loop_.Wait(promise), 1);
}

}  // namespace
}  // namespace promised
