#include <memory>
#include <span>

#include "tests/core/promise/loop_fixture.h"

namespace promised {
namespace {

using MoveOnlyTest = LoopFixture;

using Box = std::unique_ptr<int>;

Promise<Box> Boxed(int value) { return Resolve(std::make_unique<int>(value)); }

TEST_F(MoveOnlyTest, TravelsThroughEveryKindOfLink) {
  const Promise<Box> end = Boxed(1)
                               .Then([](Box box) { return Resolve(std::move(box)); })
                               .Catch([] { return Box(); })
                               .Finally([capture = Box()] {});
  EXPECT_EQ(*loop_.Wait(Timeout(end, absl::Seconds(1))), 1);
}

TEST_F(MoveOnlyTest, TravelsThroughJoins) {
  const std::vector<Box> boxes = loop_.Wait(All(std::vector{Boxed(1), Boxed(2)}));
  EXPECT_EQ(*boxes.at(1), 2);
  auto outcomes = loop_.Wait(AllSettled(Boxed(3), std::make_unique<int>(4)));
  EXPECT_EQ(*std::get<1>(std::move(outcomes)).value(), 4);
}

TEST_F(MoveOnlyTest, ManyMayReadItButOnlyOneTakesIt) {
  const Promise<Box> promise = Boxed(1);
  const auto read = [](const Box& box) { return *box; };
  EXPECT_EQ(loop_.Wait(promise.Then(read)), 1);
  EXPECT_EQ(loop_.Wait(promise.Then(read)), 1);
  EXPECT_EQ(*loop_.Wait(promise), 1);
  EXPECT_EQ(ReasonOf(promise.Then(read)).status().code(), absl::StatusCode::kFailedPrecondition);
  EXPECT_THROW(loop_.Wait(promise), StatusError);
}

TEST_F(MoveOnlyTest, AViewOfMoveOnlyValuesIsStillShared) {
  std::vector<Box> boxes(2);
  const Promise<std::span<Box>> promise = Resolve(std::span(boxes));
  EXPECT_EQ(loop_.Wait(promise).size(), 2U);
  EXPECT_EQ(loop_.Wait(promise).size(), 2U);
}

TEST_F(MoveOnlyTest, ACopyableValueIsMovedWhenNobodyElseCanSeeIt) {
  std::vector<int> list(10);
  const int* storage = list.data();
  Promise<std::vector<int>> end = Resolve(std::move(list)).Catch([] { return std::vector<int>(); });
  EXPECT_EQ(loop_.Wait(std::move(end)).data(), storage);
}

}  // namespace
}  // namespace promised
