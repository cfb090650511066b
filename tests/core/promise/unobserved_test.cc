#include <optional>

#include "tests/core/promise/loop_fixture.h"

namespace promised {
namespace {

using UnobservedTest = LoopFixture;

// A wait that is held open until nobody cares, as a client holds a remote one.
Promise<int> Remote(Strings& trace) {
  const Deferred<int> deferred;
  deferred.OnUnobserved([deferred, &trace] { trace.emplace_back("dropped"); });
  return deferred.promise();
}

TEST_F(UnobservedTest, FiresWhenTheLastHandleGoes) {
  std::optional<Promise<int>> handle = Remote(trace_);
  loop_.Poll();
  EXPECT_EQ(trace_, Strings());
  handle.reset();
  EXPECT_EQ(Trace(), Strings({"dropped"}));
}

TEST_F(UnobservedTest, AHandlerKeepsThePromiseObserved) {
  Remote(trace_).Then([] {});
  loop_.Poll();
  EXPECT_EQ(trace_, Strings());
}

TEST_F(UnobservedTest, FiresForARaceLoserOnlyOnceTheRaceIsDecided) {
  Race(Remote(trace_), After(10, 1)).Then(Log("decided"));
  loop_.RunFor(absl::Milliseconds(9));
  EXPECT_EQ(trace_, Strings());
  EXPECT_EQ(Trace(), Strings({"decided", "dropped"}));
}

TEST_F(UnobservedTest, ReachesThroughJoinsAndAdoptions) {
  Timeout(All(Remote(trace_), Resolve().Then([&] { return Remote(trace_); })), absl::Seconds(1))
      .Then([] {}, Log("timed out"));
  EXPECT_EQ(Trace(), Strings({"timed out", "dropped", "dropped"}));
}

TEST_F(UnobservedTest, ADeferredThatCanStillGiveItsPromiseKeepsFollowing) {
  const Deferred<int> deferred;
  deferred.Resolve(Race(After(10, 1), After(20, 2)));
  EXPECT_EQ(loop_.Wait(Race(deferred.promise(), 0)), 0);
  loop_.Run();
  EXPECT_EQ(loop_.Wait(deferred.promise()), 1);
}

TEST_F(UnobservedTest, DoesNotFireOnceResolved) {
  const Deferred<int> deferred;
  deferred.OnUnobserved(Log("dropped"));
  deferred.Resolve(After(10, 1));
  EXPECT_EQ(Trace(), Strings());
}

}  // namespace
}  // namespace promised
