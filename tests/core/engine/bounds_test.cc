#include "tests/core/engine/engine_fixture.h"

namespace promised::engine {
namespace {

using EngineBoundsTest = EngineFixture;

TEST_F(EngineBoundsTest, AtTheLimitOfPendingPromisesCreatingFailsAndSettlingWorks) {
  bounds.max_pending = 3;
  GivenDeferreds({"a", "b", "c"});
  EXPECT_TRUE(absl::IsResourceExhausted(Refused(MakeDeferred("d")).status));
  EXPECT_EQ(Refused(MakeDeferred("a")).result, kDuplicate);
  Given({Follow("a", "b"), Resolve("new", "1", {.create_missing = true}), Resolve("c", "1"),
         MakeDeferred("d")});
}

TEST_F(EngineBoundsTest, AJoinNeedsRoomForEachMissingInputOnce) {
  bounds.max_pending = 3;
  const Extras making{.create_missing = true};
  EXPECT_TRUE(absl::IsResourceExhausted(
      Refused(MakeJoin("j", Kind::kAll, {"a", "b", "c"}, making)).status));
  Given({MakeJoin("j", Kind::kAll, {"a", "b", "a"}, making)});
}

TEST_F(EngineBoundsTest, CommandsWaitUntilEveryOverdueTimeHasFired) {
  Given({MakeTimer("a", Second(1)), MakeTimer("b", Second(2)), MakeTimer("c", Second(3))});
  bounds.max_expiries = 2;
  now = Second(3);
  const Effects first = Commit({Cancel("c")});
  EXPECT_TRUE(first.overdue);
  EXPECT_TRUE(first.answers.empty());
  EXPECT_EQ(Order(), Strings({"a", "b"}));
  EXPECT_EQ(Do(Cancel("c")).result, kConflict);
}

TEST_F(EngineBoundsTest, AParentAtItsLimitOfChildrenTakesNoMore) {
  bounds.max_children = 1;
  const auto child = [](const char* id) {
    Create create = std::get<Create>(MakeDeferred(id, {.create_missing = true}));
    create.parent = "p";
    return create;
  };
  Given({child("a")});
  EXPECT_THAT(std::string(Refused(child("b")).status.message()), testing::HasSubstr("the limit"));
  EXPECT_EQ(Refused(child("a")).result, kDuplicate);
}

}  // namespace
}  // namespace promised::engine
