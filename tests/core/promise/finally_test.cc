#include "tests/core/promise/loop_fixture.h"

namespace promised {
namespace {

using FinallyTest = LoopFixture;

TEST_F(FinallyTest, RunsOnEitherOutcomeAndPassesItOn) {
  EXPECT_EQ(loop_.Wait(Resolve(1).Finally(Log("fulfilled"))), 1);
  EXPECT_EQ(FailureOf(Reject<int>(Error("why")).Finally(Log("rejected"))), "why");
  EXPECT_EQ(Trace(), Strings({"fulfilled", "rejected"}));
}

TEST_F(FinallyTest, WaitsForAReturnedPromiseAndIgnoresItsValue) {
  EXPECT_EQ(loop_.Wait(Resolve(1).Finally([] { return After(10, 2); })), 1);
  EXPECT_EQ(Now(), 10);
}

TEST_F(FinallyTest, ItsOwnFailureReplacesTheOutcome) {
  EXPECT_EQ(FailureOf(Resolve(1).Finally([] { throw std::runtime_error("thrown"); })), "thrown");
  EXPECT_EQ(FailureOf(FailAfter(1, "old").Finally([] { return FailAfter(1, "new"); })), "new");
}

TEST_F(FinallyTest, TakesThreeMicrotasksToPassAnOutcomeOn) {
  Resolve().Finally(Log("finally")).Then(Log("next"));
  CountMicrotasks(4);
  EXPECT_EQ(Trace(), Strings({"finally", "1", "2", "3", "next", "4"}));
}

}  // namespace
}  // namespace promised
