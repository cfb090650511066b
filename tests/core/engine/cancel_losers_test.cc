#include "tests/core/engine/engine_fixture.h"

namespace promised::engine {
namespace {

class EngineCancelLosersTest : public EngineFixture {
 protected:
  const Extras cancelling_{.cancel_losers = true};
};

TEST_F(EngineCancelLosersTest, CancelsPendingInputsOnceEachInInputOrder) {
  Given({MakeDeferred("a"), MakeDeferred("b"), MakeTimer("t", Second(9)),
         MakeJoin("j", Kind::kRace, {"t", "a", "b", "t"}, cancelling_), Resolve("a", "1")});
  EXPECT_EQ(Order(), Strings({"a", "j", "t", "b"}));
  EXPECT_EQ(Outcome("b"), "cancelled@b:-");
  EXPECT_EQ(SettlementOf("b").decided_by, "j");
  EXPECT_EQ(engine->NextDue(), kNever);
}

TEST_F(EngineCancelLosersTest, AlsoWhenTheJoinIsDecidedAtOnceCancelledOrTimedOut) {
  GivenDeferreds({"done", "a", "b", "c"});
  Given({Resolve("done", "1"), MakeJoin("decided", Kind::kAny, {"a", "done"}, cancelling_),
         MakeJoin("cancelled", Kind::kAll, {"b"}, cancelling_), Cancel("cancelled"),
         MakeJoin("late", Kind::kAll, {"c"}, {.deadline = Second(1), .cancel_losers = true})});
  PassTo(1);
  for (const std::string id : {"a", "b", "c"}) EXPECT_EQ(Outcome(id), "cancelled@" + id + ":-");
}

TEST_F(EngineCancelLosersTest, ReachesThroughOnlyThoseJoinsThatCancelToo) {
  GivenDeferreds({"winner", "deep", "spared", "target", "follower"});
  Given({Follow("follower", "target"), MakeJoin("cancels", Kind::kAll, {"deep"}, cancelling_),
         MakeJoin("spares", Kind::kAll, {"spared"}),
         MakeJoin("j", Kind::kRace, {"winner", "cancels", "spares", "follower"}, cancelling_),
         Resolve("winner", "1")});
  EXPECT_EQ(Order(), Strings({"winner", "j", "cancels", "deep", "spares", "follower"}));
}

TEST_F(EngineCancelLosersTest, ALosersOtherDependentsSeeTheCancellation) {
  Given({MakeDeferred("a"), MakeDeferred("b"), MakeJoin("other", Kind::kAll, {"b"}),
         MakeJoin("j", Kind::kRace, {"a", "b"}, cancelling_), Resolve("a", "1")});
  EXPECT_EQ(Outcome("other"), "cancelled@b:-");
}

TEST_F(EngineCancelLosersTest, AnInputThatSettledBeforeItWasCountedKeepsItsOutcome) {
  Given({MakeDeferred("a"), MakeDeferred("b"), Follow("b", "a"),
         MakeJoin("j", Kind::kRace, {"a", "b"}, cancelling_), Resolve("a", "1")});
  EXPECT_EQ(Outcome("b"), "1");
}

}  // namespace
}  // namespace promised::engine
