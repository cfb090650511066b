#include "tests/core/promise/loop_fixture.h"

namespace promised {
namespace {

using AnyTest = LoopFixture;

TEST_F(AnyTest, GivesTheFirstValuePastRejections) {
  EXPECT_EQ(loop_.Wait(Any(std::vector{FailAfter(10, "no"), After(30, 1), After(20, 2)})), 2);
}

TEST_F(AnyTest, RejectsWithEveryReasonInInputOrder) {
  const Reason reason = ReasonOf(Any(FailAfter(20, "a"), FailAfter(10, "b")));
  const auto* aggregate = reason.As<AggregateError>();
  ASSERT_NE(aggregate, nullptr);
  for (const Reason& each : aggregate->reasons()) trace_.push_back(Message(each));
  EXPECT_EQ(trace_, Strings({"a", "b"}));
}

TEST_F(AnyTest, NestingDoesNotGrowTheMessage) {
  Promise<void> nest = Reject(Error("root"));
  for (int i = 0; i < 100; ++i) nest = Any(nest, Reject(Error("other")));
  EXPECT_EQ(FailureOf(nest), "every input was rejected; the first with UNKNOWN: root");
}

TEST_F(AnyTest, WithNoInputsRejects) {
  EXPECT_NE(ReasonOf(Any(std::vector<Promise<int>>())).As<AggregateError>(), nullptr);
}

}  // namespace
}  // namespace promised
