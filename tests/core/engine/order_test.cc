#include "tests/core/engine/engine_fixture.h"

namespace promised::engine {
namespace {

using EngineOrderTest = EngineFixture;

TEST_F(EngineOrderTest, DependentsSettleBreadthFirstInTheOrderOfTheirLinksInOneCommit) {
  GivenDeferreds({"root", "late", "early", "grandchild"});
  Given({Follow("early", "root"), Follow("grandchild", "early"),
         MakeJoin("join", Kind::kAll, {"root"}), Follow("late", "root")});
  EXPECT_EQ(Commit({Resolve("root", "1")}).changes->settled.size(), 5U);
  EXPECT_EQ(Order(), Strings({"root", "early", "join", "late", "grandchild"}));
}

TEST_F(EngineOrderTest, OfSettledInputsTheFirstListedCountsFirst) {
  Given({MakeDeferred("a"), MakeDeferred("b"), Resolve("a", "1"), Resolve("b", "2"),
         MakeJoin("race", Kind::kRace, {"b", "a"}),
         MakeJoin("some", Kind::kSome, {"b", "a"}, {.count = 2})});
  EXPECT_EQ(Outcome("race"), "2");
  EXPECT_EQ(Outcome("some"), "[2,1]");
}

TEST_F(EngineOrderTest, TheShorterPathWinsARace) {
  Given({MakeDeferred("a"), MakeJoin("inner", Kind::kAll, {"a"}),
         MakeJoin("long", Kind::kAll, {"inner"}), MakeJoin("short", Kind::kAll, {"a"}),
         MakeJoin("race", Kind::kRace, {"long", "short"}), Resolve("a", "1")});
  EXPECT_EQ(Outcome("race"), "[1]");
}

TEST_F(EngineOrderTest, OfEqualPathsTheOlderLinkWins) {
  Given({MakeDeferred("a"), MakeJoin("old", Kind::kAll, {"a"}), MakeJoin("new", Kind::kAny, {"a"}),
         MakeJoin("race", Kind::kRace, {"new", "old"}), Resolve("a", "1")});
  EXPECT_EQ(SettlementOf("race").decided_by, "old");
}

TEST_F(EngineOrderTest, ReactionsDrainBeforeTheNextCommandOfACommit) {
  GivenDeferreds({"a", "follower", "b"});
  Given({Follow("follower", "a"), MakeJoin("race", Kind::kRace, {"b", "follower"})});
  Commit({Resolve("a", "1"), Resolve("b", "2")});
  EXPECT_EQ(Order(), Strings({"a", "follower", "race", "b"}));
}

}  // namespace
}  // namespace promised::engine
