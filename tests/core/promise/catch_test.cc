#include "tests/core/promise/loop_fixture.h"

namespace promised {
namespace {

using CatchTest = LoopFixture;

TEST_F(CatchTest, PassesAValueOnFromASettledOrPendingSource) {
  const auto recover = [] { return -1; };
  EXPECT_EQ(loop_.Wait(Resolve(1).Catch(recover)), 1);
  EXPECT_EQ(loop_.Wait(After(10, 2).Catch(recover)), 2);
}

TEST_F(CatchTest, AReturnedValueFulfilsTheNextPromise) {
  const Promise<std::string> failed = Reject<std::string>(Error("why"));
  EXPECT_EQ(loop_.Wait(failed.Catch(Message)), "why");
  EXPECT_EQ(loop_.Wait(failed.Then([] { return std::string(); }, Message)), "why");
}

TEST_F(CatchTest, CanRecoverLaterOrFailAgain) {
  const Promise<int> failed = Reject<int>(Error("first"));
  EXPECT_EQ(loop_.Wait(failed.Catch([] { return After(10, 1); })), 1);
  EXPECT_EQ(FailureOf(failed.Catch([]() -> int { throw std::runtime_error("again"); })), "again");
}

}  // namespace
}  // namespace promised
