#include "tests/core/engine/engine_fixture.h"

namespace promised::engine {
namespace {

class EngineJoinTest : public EngineFixture {
 protected:
  void GivenJoin(Kind kind, std::uint32_t count = 0) {
    GivenDeferreds({"a", "b", "c"});
    Given({MakeJoin("j", kind, {"a", "b", "c"}, {.count = count})});
  }
};

TEST_F(EngineJoinTest, AllListsValuesInInputOrder) {
  GivenJoin(Kind::kAll);
  Given({Resolve("c", "3"), Resolve("a", "1")});
  EXPECT_EQ(Do(Get{"j"}).settled_inputs, 2U);
  Given({Resolve("b", "")});
  EXPECT_EQ(Outcome("j"), "[1,-,3]");
}

TEST_F(EngineJoinTest, AllTakesTheFirstRejectionAndLeavesTheRestUsable) {
  GivenJoin(Kind::kAll);
  Given({Reject("b", "first"), Reject("a", "second"), Resolve("c", "3")});
  EXPECT_EQ(Outcome("j"), "rejected@b:first");
  EXPECT_EQ(SettlementOf("j").decided_by, "b");
}

TEST_F(EngineJoinTest, RaceTakesTheFirstOutcomeOfEitherKind) {
  GivenJoin(Kind::kRace);
  Given({MakeJoin("k", Kind::kRace, {"a", "b"}), Reject("c", "no"), Resolve("b", "2")});
  EXPECT_EQ(Outcome("j"), "rejected@c:no");
  EXPECT_EQ(Outcome("k"), "2");
}

TEST_F(EngineJoinTest, AnyTakesTheFirstValuePastRejections) {
  GivenJoin(Kind::kAny);
  Given({Reject("a", "no"), Resolve("c", "3"), Resolve("b", "2")});
  EXPECT_EQ(Outcome("j"), "3");
}

TEST_F(EngineJoinTest, AnyRejectsWithEveryReasonInInputOrder) {
  GivenJoin(Kind::kAny);
  Given({Reject("c", "z"), Reject("a", "x"), Cancel("b")});
  EXPECT_EQ(Outcome("j"), "aggregate@j:[x,-,z]");
}

TEST_F(EngineJoinTest, AllSettledListsEveryOutcomeInInputOrder) {
  GivenJoin(Kind::kAllSettled);
  Given({Cancel("c"), Reject("b", "no"), Resolve("a", "1")});
  EXPECT_EQ(Outcome("j"), "[1,rejected@b:no,cancelled@c:-]");
}

TEST_F(EngineJoinTest, SomeListsValuesInTheOrderThatTheyCame) {
  GivenJoin(Kind::kSome, 2);
  Given({Resolve("c", "3"), Reject("b", "no"), Resolve("a", "1")});
  EXPECT_EQ(Outcome("j"), "[3,1]");
}

TEST_F(EngineJoinTest, SomeRejectsAsSoonAsItsCountIsOutOfReach) {
  GivenJoin(Kind::kSome, 2);
  Given({Reject("c", "z")});
  EXPECT_EQ(Outcome("j"), "pending");
  Given({Reject("a", "x")});
  EXPECT_EQ(Outcome("j"), "aggregate@j:[x,z]");
}

TEST_F(EngineJoinTest, WithNoInputsAllFulfilsAndAnyRejects) {
  Given({MakeJoin("all", Kind::kAll, {}), MakeJoin("each", Kind::kAllSettled, {}),
         MakeJoin("any", Kind::kAny, {})});
  EXPECT_EQ(Outcome("all"), "[]");
  EXPECT_EQ(Outcome("each"), "[]");
  EXPECT_EQ(Outcome("any"), "aggregate@any:[]");
}

TEST_F(EngineJoinTest, JoinsNestAndMayNameAnInputTwice) {
  Given({MakeDeferred("a"), MakeJoin("inner", Kind::kSome, {"a", "a"}, {.count = 2}),
         MakeJoin("outer", Kind::kAll, {"inner", "a", "inner"}), Resolve("a", "1")});
  EXPECT_EQ(Outcome("outer"), "[[1,1],1,[1,1]]");
}

TEST_F(EngineJoinTest, CauseAndOriginTravelThroughJoinsAndAdoptions) {
  Given({MakeDeferred("a", {.deadline = Second(1)}), MakeJoin("inner", Kind::kAll, {"a"}),
         MakeDeferred("b"), Follow("b", "inner"), MakeJoin("outer", Kind::kRace, {"b"})});
  PassTo(1);
  EXPECT_EQ(Outcome("outer"), "timeout@a:-");
}

TEST_F(EngineJoinTest, TheAnswerToACreateShowsWhatSettledInputsDecided) {
  Given({MakeDeferred("a"), Resolve("a", "1")});
  EXPECT_EQ(Do(MakeJoin("j", Kind::kAll, {"a"})).record->state(), State::kFulfilled);
}

}  // namespace
}  // namespace promised::engine
