#include "tests/core/promise/loop_fixture.h"

namespace promised {
namespace {

using AllSettledTest = LoopFixture;

TEST_F(AllSettledTest, GivesEveryOutcomeInInputOrder) {
  const auto outcomes = loop_.Wait(AllSettled(std::vector{After(20, 1), FailAfter(10, "why")}));
  ASSERT_EQ(outcomes.size(), 2U);
  EXPECT_EQ(outcomes[0].value(), 1);
  EXPECT_FALSE(outcomes[1].fulfilled());
  EXPECT_EQ(Message(outcomes[1].reason()), "why");
  EXPECT_THROW(static_cast<void>(outcomes[1].value()), std::runtime_error);
}

TEST_F(AllSettledTest, TakesMixedTypes) {
  const auto [nothing, failed] = loop_.Wait(AllSettled(Resolve(), FailAfter(10, "why")));
  EXPECT_TRUE(nothing.fulfilled());
  EXPECT_EQ(Message(failed.reason()), "why");
}

TEST_F(AllSettledTest, WithNoInputsFulfils) {
  EXPECT_TRUE(loop_.Wait(AllSettled(std::vector<Promise<int>>())).empty());
}

}  // namespace
}  // namespace promised
