#include "tests/core/engine/engine_fixture.h"

namespace promised::engine {
namespace {

using EngineTimeTest = EngineFixture;

TEST_F(EngineTimeTest, ATimerFulfilsAtItsTimeAndNoSooner) {
  now = Second(10);
  Given({MakeTimer("t", std::chrono::seconds(5))});
  EXPECT_EQ(engine->NextDue(), Second(15));
  now = Second(15) - Duration(1);
  EXPECT_FALSE(Commit({}).changes);
  PassTo(15);
  EXPECT_EQ(Outcome("t"), "-");
  EXPECT_EQ(engine->NextDue(), kNever);
}

TEST_F(EngineTimeTest, FromItsDeadlineOnAPromiseIsTimedOutWithNoSweep) {
  Given({MakeDeferred("read", {.deadline = Second(1)}),
         MakeDeferred("written", {.deadline = Second(2)})});
  now = Second(1);
  EXPECT_EQ(Do(Get{"read"}).record->state(), State::kRejected);
  now = Second(2);
  EXPECT_EQ(Do(Resolve("written", "late")).result, kConflict);
  EXPECT_EQ(Outcome("written"), "timeout@written:-");
}

TEST_F(EngineTimeTest, SettlingInTimeWithdrawsTheDeadline) {
  Given({MakeDeferred("a", {.deadline = Second(1)}), Resolve("a", "1")});
  EXPECT_EQ(engine->NextDue(), kNever);
}

TEST_F(EngineTimeTest, ATimeInThePastFiresAtOnceAndBeatsSettledInputs) {
  now = Second(10);
  Given({MakeTimer("t", Second(1)), MakeJoin("j", Kind::kAll, {"t"}, {.deadline = Second(10)})});
  EXPECT_EQ(Outcome("t"), "-");
  EXPECT_EQ(Outcome("j"), "timeout@j:-");
}

TEST_F(EngineTimeTest, ATimerTimesOutUnlessItFiresBeforeItsDeadline) {
  Given({MakeTimer("sooner", Second(1), {.deadline = Second(2)}),
         MakeTimer("equal", Second(2), {.deadline = Second(2)})});
  PassTo(9);
  EXPECT_EQ(Outcome("sooner"), "-");
  EXPECT_EQ(Outcome("equal"), "timeout@equal:-");
}

TEST_F(EngineTimeTest, TimesMissedWhileDownFireInOrderEachWithAllThatItCauses) {
  Given({MakeDeferred("last", {.deadline = Second(3)}), MakeTimer("old", Second(1)),
         MakeTimer("new", Second(1)),
         MakeJoin("race", Kind::kRace, {"last", "new", "old"}, {.deadline = Second(2)})});
  Restart();
  PassTo(100);
  EXPECT_EQ(Order(), Strings({"old", "race", "new", "last"}));
  EXPECT_EQ(Outcome("race"), "-");
}

TEST_F(EngineTimeTest, TheClockNeverGoesBackEvenAcrossARestart) {
  now = Second(10);
  Given({MakeDeferred("a")});
  Restart();
  now = Second(3);
  Given({Resolve("a", "1"), MakeTimer("t", std::chrono::seconds(1))});
  EXPECT_EQ(SettlementOf("a").time, Second(10));
  EXPECT_EQ(engine->NextDue(), Second(11));
}

TEST_F(EngineTimeTest, AFarTimeStopsAtTheEndOfTheYear9999) {
  Given({MakeTimer("t", std::chrono::years(10'000))});
  EXPECT_EQ(engine->NextDue() + Duration(1),
            std::chrono::sys_days(std::chrono::year(10'000) / 1 / 1));
}

}  // namespace
}  // namespace promised::engine
