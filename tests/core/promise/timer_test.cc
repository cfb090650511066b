#include "tests/core/promise/loop_fixture.h"

namespace promised {
namespace {

using TimerTest = LoopFixture;

TEST_F(TimerTest, DelaysFireByDeadlineAndThenByAge) {
  Delay(absl::Milliseconds(20)).Then(Log("late"));
  Delay(absl::Milliseconds(10)).Then(Log("older"));
  Delay(absl::Milliseconds(10)).Then(Log("younger"));
  Delay(absl::ZeroDuration()).Then(Log("zero"));
  Delay(absl::Milliseconds(-5)).Then(Log("negative"));
  EXPECT_EQ(Trace(), Strings({"zero", "negative", "older", "younger", "late"}));
}

TEST_F(TimerTest, TimeoutRejectsAtItsLimitAndLeavesTheWorkRunning) {
  const Promise<int> slow = After(20, 1);
  EXPECT_NE(ReasonOf(Timeout(slow, absl::Milliseconds(10))).As<TimeoutError>(), nullptr);
  EXPECT_EQ(Now(), 10);
  EXPECT_EQ(loop_.Wait(slow), 1);
}

TEST_F(TimerTest, TimeoutPassesOnAnOutcomeThatComesInTime) {
  EXPECT_EQ(loop_.Wait(Timeout(After(10, 1), absl::InfiniteDuration())), 1);
  EXPECT_EQ(FailureOf(Timeout(FailAfter(10, "why"), absl::Hours(1))), "why");
}

TEST_F(TimerTest, ATimerThatLostDoesNotKeepTheLoopRunning) {
  static_cast<void>(
      Race(Delay(absl::Hours(1)), Timeout(Delay(absl::Milliseconds(10)), absl::Hours(2))));
  loop_.Run();
  EXPECT_EQ(Now(), 10);
}

TEST(RealClockTest, ADelayNeverFiresEarly) {
  Loop loop;
  loop.Wait(Delay(absl::Milliseconds(2)));
  EXPECT_GE(loop.Elapsed(), absl::Milliseconds(2));
}

}  // namespace
}  // namespace promised
