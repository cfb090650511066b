#include "tests/core/engine/engine_fixture.h"

namespace promised::engine {
namespace {

using EngineAdoptionTest = EngineFixture;

TEST_F(EngineAdoptionTest, StaysPendingAndThenTakesTheTargetsOutcome) {
  GivenDeferreds({"a", "b", "x", "y"});
  Given({Follow("a", "x"), Follow("b", "y")});
  EXPECT_EQ(Outcome("a"), "pending");
  Given({Resolve("x", "1"), Reject("y", "no")});
  EXPECT_EQ(Outcome("a"), "1");
  EXPECT_EQ(Outcome("b"), "rejected@y:no");
}

TEST_F(EngineAdoptionTest, ASettledTargetSettlesItAtOnce) {
  Given({MakeDeferred("a"), MakeDeferred("x"), Resolve("x", "1")});
  EXPECT_EQ(Do(Follow("a", "x")).record->state(), State::kFulfilled);
  EXPECT_EQ(Outcome("a"), "1");
}

TEST_F(EngineAdoptionTest, LocksThePromiseIn) {
  GivenDeferreds({"a", "x", "y"});
  Given({Follow("a", "x")});
  for (const Command& command : {Resolve("a", "1"), Reject("a", "no"), Follow("a", "y")}) {
    EXPECT_EQ(Refused(command).result, kConflict);
  }
  Given({Resolve("x", "1")});
  EXPECT_EQ(Refused(Follow("a", "x")).result, kDuplicate);
  EXPECT_EQ(Refused(Resolve("a", "1")).result, kConflict) << "that was the write of x";
}

TEST_F(EngineAdoptionTest, AFollowerCanBeCancelledOrTimeOutWithoutItsTarget) {
  Given({MakeDeferred("a"), MakeDeferred("b", {.deadline = Second(1)}), MakeDeferred("x"),
         Follow("a", "x"), Follow("b", "x"), Cancel("a")});
  PassTo(1);
  Given({Resolve("x", "1")});
  EXPECT_EQ(Outcome("a"), "cancelled@a:-");
  EXPECT_EQ(Outcome("b"), "timeout@b:-");
}

TEST_F(EngineAdoptionTest, AdoptingItselfIsACycle) {
  Given({MakeDeferred("a"), Follow("a", "a")});
  EXPECT_EQ(Outcome("a"), "cycle@a:-");
  EXPECT_EQ(Refused(Follow("a", "a")).result, kDuplicate);
}

TEST_F(EngineAdoptionTest, ClosingARingRejectsItAndAllThatFollowIt) {
  GivenDeferreds({"a", "b", "c", "tail"});
  Given({Follow("a", "b"), Follow("b", "c"), Follow("tail", "a"), Follow("c", "a")});
  EXPECT_EQ(Order(), Strings({"c", "b", "a", "tail"}));
  for (const std::string& id : Order()) EXPECT_EQ(Outcome(id), "cycle@c:-");
}

TEST_F(EngineAdoptionTest, CancellingTheMiddleOfAChainLeavesItsEndFree) {
  GivenDeferreds({"a", "b", "c", "d"});
  Given({Follow("b", "c"), Follow("a", "b"), Follow("d", "a"), Cancel("b"), Follow("c", "a")});
  EXPECT_EQ(Outcome("d"), "cancelled@b:-");
  EXPECT_EQ(Outcome("c"), "cancelled@b:-");
}

TEST_F(EngineAdoptionTest, ARingThroughAJoinWaitsForAnotherInput) {
  Given({MakeDeferred("a"), MakeDeferred("exit"), MakeJoin("j", Kind::kRace, {"a", "exit"}),
         Follow("a", "j")});
  EXPECT_EQ(Order(), Strings());
  Given({Resolve("exit", "1")});
  EXPECT_EQ(Outcome("a"), "1");
}

}  // namespace
}  // namespace promised::engine
