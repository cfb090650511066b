#include "tests/core/engine/engine_fixture.h"

namespace promised::engine {
namespace {

class LeaseTest : public EngineFixture {
 protected:
  static Command Submit(std::string id, const Extras& extras = {}) {
    return MakeStep(std::move(id), Kind::kSubmit, "", "q", "", extras);
  }

  Strings Take(std::size_t max_tasks, Digest key = {}, std::uint64_t max_bytes = kMaxSize) {
    Strings ids;
    for (const Task& task : Do(Lease{"q", key, max_tasks, max_bytes}).tasks) {
      ids.push_back(task.record.id.str());
    }
    return ids;
  }

  const Step& StepOf(const std::string& id) const { return *ledger.Find(id)->step(); }

  void PassToNextTime() {
    now = engine->NextDue();
    Commit({});
  }
};

TEST_F(LeaseTest, TasksGoOldestFirstAndARetryKeepsItsPlace) {
  Given({MakeDeferred("d"), MakeStep("late", Kind::kThen, "d", "q", ""), Submit("a"), Submit("b"),
         Resolve("d", "1"), Submit("c")});
  Given({AskForRetry("a", TokenFrom("q"), {.after = Duration(0)})});
  Restart();
  EXPECT_EQ(Take(3), (Strings{"a", "b", "late"}));
  EXPECT_EQ(Take(3), Strings{"c"});
}

TEST_F(LeaseTest, ALeaseStopsAtItsBytesButAlwaysTakesOne) {
  Given({Submit("a"), Submit("b"), Submit("c"), Submit("d")});
  EXPECT_EQ(Take(9, {}, 1), Strings{"a"});
  EXPECT_EQ(Take(9, {}, 400), (Strings{"b", "c"}));
}

TEST_F(LeaseTest, ARepeatedKeyGivesTheSameTasksAndCostsNoAttempt) {
  Given({Submit("a"), Submit("b"), Submit("c")});
  EXPECT_EQ(Take(2, {1}), (Strings{"a", "b"}));
  Restart();
  PassTo(9);
  EXPECT_EQ(Take(2, {1}), (Strings{"a", "b"}));
  PassTo(18);
  EXPECT_EQ(StepOf("a").attempts, 1);
  EXPECT_EQ(Take(2, {2}), Strings{"c"});
}

TEST_F(LeaseTest, AStaleWorkerIsFencedOffOnceAnotherHoldsTheTask) {
  Given({Submit("s")});
  const Sequence stale = TokenFrom("q");
  PassTo(10);
  EXPECT_EQ(TokenFrom("q"), 0);
  PassTo(11);
  const Sequence fresh = TokenFrom("q");
  EXPECT_GT(fresh, stale);
  EXPECT_EQ(Refused(Return("s", stale, "old")).result, kConflict);
  EXPECT_EQ(Refused(AskForRetry("s", stale)).result, kConflict);
  EXPECT_EQ(Refused(Heartbeat{"s", stale}).result, kConflict);
  Given({Return("s", fresh, "new")});
  EXPECT_EQ(Refused(Return("s", fresh, "new")).result, kDuplicate);
  EXPECT_EQ(Refused(Return("s", stale, "new")).result, kConflict);
}

TEST_F(LeaseTest, ALapsedLeaseIsGoodUntilAnotherIsGranted) {
  Given({Submit("a"), Submit("b")});
  const Sequence a = TokenFrom("q");
  const Sequence b = TokenFrom("q");
  PassTo(10);
  PassTo(11);
  Given({Return("a", a, "1"), Heartbeat{"b", b}});
  EXPECT_EQ(TokenFrom("q"), 0);
}

TEST_F(LeaseTest, HeartbeatsKeepALease) {
  Given({Submit("s")});
  const Sequence token = TokenFrom("q");
  for (int second = 9; second < 100; second += 9) {
    PassTo(second);
    EXPECT_EQ(StepOf("s").stage, Stage::kLeased);
    Given({Heartbeat{"s", token}});
  }
}

TEST_F(LeaseTest, BackOffDoublesUpToAMinuteAndThenTheStepIsAbandoned) {
  Given({Submit("s", {.attempts = 12})});
  Duration least = std::chrono::milliseconds(250);
  for (int attempt = 1; attempt < 12; ++attempt) {
    Given({AskForRetry("s", TokenFrom("q"), {"busy"})});
    EXPECT_THAT(engine->NextDue() - now,
                testing::AllOf(testing::Ge(least), testing::Lt(2 * least)));
    least = std::min<Duration>(2 * least, std::chrono::minutes(1));
    PassToNextTime();
  }
  EXPECT_EQ(StepOf("s").last_failure, "busy");
  ASSERT_NE(TokenFrom("q"), 0);
  PassToNextTime();
  EXPECT_EQ(Outcome("s"), "abandoned@s:attempt 12 of 12: the lease lapsed");
}

TEST_F(LeaseTest, TasksThatLapseTogetherComeBackApart) {
  Given({Submit("a"), Submit("b")});
  Take(2);
  PassTo(10);
  PassToNextTime();
  EXPECT_EQ(Take(2).size(), 1);
}

TEST_F(LeaseTest, ARepeatedRetryIsADuplicate) {
  Given({Submit("s")});
  const Sequence token = TokenFrom("q");
  Given({AskForRetry("s", token)});
  EXPECT_EQ(Refused(AskForRetry("s", token)).result, kDuplicate);
  EXPECT_EQ(Refused(Return("s", token, "1")).result, kConflict);
}

TEST_F(LeaseTest, ACancelOrADeadlineWithdrawsTheTask) {
  Given({Submit("leased"), Submit("queued", {.deadline = Second(5)})});
  const Sequence token = TokenFrom("q");
  Given({Cancel("leased")});
  PassTo(5);
  EXPECT_TRUE(engine->queues().by_name().empty());
  EXPECT_EQ(Refused(Heartbeat{"leased", token}).result, kConflict);
  EXPECT_EQ(Refused(Return("leased", token, "1")).result, kConflict);
  EXPECT_EQ(Outcome("queued"), "timeout@queued:-");
}

}  // namespace
}  // namespace promised::engine
