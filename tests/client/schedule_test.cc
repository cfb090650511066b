#include "promised/schedule.h"

#include <tuple>

#include "tests/client/durable_fixture.h"

namespace promised::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

// Midnight in UTC, on a day of January 2090.
absl::Time Day(int day) {
  return absl::FromCivil(absl::CivilDay(2090, 1, day), absl::UTCTimeZone());
}

// The namespace's time starts at noon on the first of those days.
class ScheduleTest : public DurableTest {
 protected:
  ScheduleTest() : DurableTest({.in_memory = true, .flags = {"--test-clock"}}) {
    blocking_.Advance(Day(1) + absl::Hours(12)).value();
  }

  ScheduleDetail Detail() const { return blocking_.Get("s").value().schedule().value(); }

  template <typename T>
  std::string ConflictOf(const Promise<T>& call) {
    try {
      loop_.Wait(call);
    } catch (const ConflictError& error) {
      return error.stored().id() + ": " + std::string(error.status().message());
    }
    return "no conflict";
  }

  const ScheduleOptions daily_ = ScheduleOptions().Cron("@daily");
};

TEST_F(ScheduleTest, ASnapshotShowsEverySetting) {
  const auto options = ScheduleOptions()
                           .Cron("0  1 * * *")
                           .Zone("Europe/Berlin")
                           .Overlap(Overlap::kReplace)
                           .CatchUp(CatchUp::kAll)
                           .Jitter(absl::Minutes(5));
  const auto run = StepOptions().Group("acme").Priority(-3).Timeout(absl::Hours(2)).MinVersion(2);
  loop_.Wait(client_.Schedule("s", "q", options, Json{"[1]"}, run));
  const ScheduleDetail detail = Detail();
  EXPECT_EQ(detail.cron, "0 1 * * *");
  EXPECT_EQ(detail.zone, "Europe/Berlin");
  EXPECT_EQ(detail.overlap, Overlap::kReplace);
  EXPECT_EQ(detail.catch_up, CatchUp::kAll);
  EXPECT_EQ(detail.jitter, absl::Minutes(5));
  EXPECT_EQ(detail.run_timeout, absl::Hours(2));
  EXPECT_THAT(detail.next_times, ElementsAre(Day(2), Day(3), Day(4)));
  EXPECT_EQ(detail.submit.queue, "q");
  EXPECT_EQ(detail.submit.group, "acme");
  EXPECT_EQ(detail.submit.priority, -3);
  EXPECT_EQ(detail.submit.min_version, 2);
  EXPECT_EQ(detail.submit.input.data(), "[1]");

  EXPECT_EQ(blocking_.Schedule("s", "q", options, Value::Json("[1]"), run)->result,
            WriteResult::kDuplicate);
  blocking_.Schedule("s", "q", ScheduleOptions().Every(absl::Hours(1))).value();
  EXPECT_EQ(Detail().every, absl::Hours(1));
}

TEST_F(ScheduleTest, BadSettingsAreRefusedAndMakeNothing) {
  EXPECT_THAT(blocking_.Schedule("s", "q", ScheduleOptions()), IsInvalid("cron"));
  EXPECT_THAT(blocking_.Schedule("s", "q", ScheduleOptions(daily_).Every(absl::Hours(1))),
              IsInvalid("not both"));
  EXPECT_THAT(blocking_.Schedule("s", "q", ScheduleOptions(daily_).Zone("Mars/Olympus")),
              IsInvalid("Mars/Olympus"));
  EXPECT_THAT(blocking_.Schedule("s", "q", daily_, {}, StepOptions().Parent("p")),
              IsInvalid("parent"));
  EXPECT_THAT(blocking_.Schedule("s", "q", ScheduleOptions(daily_).Zone("")),
              IsInvalid("zone is empty"));
  EXPECT_THAT(blocking_.Schedule("", "q", daily_), IsInvalid("id is empty"));
  EXPECT_EQ(blocking_.Status()->pending, 0);
}

TEST_F(ScheduleTest, ConflictsSayWhyNoRunWasMade) {
  blocking_.Schedule("s", "q", daily_).value();
  const std::string run = blocking_.RunSchedule("s").value();
  EXPECT_EQ(blocking_.Get(run)->step()->schedule, "s");
  EXPECT_THAT(ConflictOf(client_.RunSchedule("s")),
              HasSubstr("s: a run of the schedule \"s\" is pending"));
  EXPECT_THAT(blocking_.RunSchedule("s"),
              FailsWith(StatusCode::kAlreadyExists, "list --schedule s --state pending"));
  blocking_.Cancel("s").value();
  EXPECT_THAT(ConflictOf(client_.Backfill("s", Day(0), Day(1))), HasSubstr("was cancelled"));
  EXPECT_THAT(
      ConflictOf(client_.Schedule("s", "q", daily_)),
      HasSubstr("was cancelled, and makes no more runs; to use its id again, delete it first"));
}

TEST_F(ScheduleTest, ClearingSkipsWhatWaitsAndARepeatLeavesLaterTimes) {
  blocking_.Schedule("s", "q", daily_).value();
  blocking_.RunSchedule("s").value();
  blocking_.Backfill("s", Day(0), Day(2)).value();
  const Operation clear = Operation::ClearSchedule("s");
  ApplyAll({clear});
  EXPECT_EQ(Detail().skips.at(0).cause, SkipCause::kCleared);
  EXPECT_EQ(blocking_.ClearSchedule("s")->result, WriteResult::kDuplicate);
  blocking_.Backfill("s", Day(-3), Day(0)).value();
  ApplyAll({clear});
  EXPECT_EQ(Detail().waiting, 3);
}

TEST_F(ScheduleTest, ApplyingTheSameRunAgainMakesNoSecond) {
  blocking_.Schedule("s", "q", ScheduleOptions(daily_).Overlap(Overlap::kAllow)).value();
  const Operation run = Operation::RunSchedule("s");
  ApplyAll({run, run});
  EXPECT_EQ(Detail().runs, 1);
  ApplyAll({Operation::RunSchedule("s")});
  EXPECT_EQ(Detail().runs, 2);
}

TEST_F(ScheduleTest, TimesThatAPauseSkippedAreBackfilledWithTheirOwnTimes) {
  const Worker worker(client_, "q", [](const Task& task) {
    return task.schedule() + task.group() +
           absl::FormatTime("%d", *task.scheduled_time(), absl::UTCTimeZone());
  });
  client_.Schedule("s", "q", daily_, Value(), StepOptions().Group("g"));
  client_.PauseSchedule("s");
  loop_.Wait(client_.Advance(absl::Hours(48)));
  const ScheduleDetail paused = loop_.Wait(client_.Inspect("s")).schedule().value();
  EXPECT_TRUE(paused.paused);
  ASSERT_EQ(paused.skips.size(), 1);
  const auto& [first, last, count, cause] = paused.skips[0];
  EXPECT_EQ(std::tuple(first, last, count, cause),
            std::tuple(Day(2), Day(3), std::uint64_t{2}, SkipCause::kPaused));

  client_.ResumeSchedule("s");
  EXPECT_EQ(loop_.Wait(client_.Backfill("s", Day(2), Day(9))), 2);
  EXPECT_EQ(loop_.Wait(client_.Get<std::string>("s/2090-01-03T00:00:00Z", {.allow_missing = true})),
            "sg03");
  const ListPage runs = loop_.Wait(client_.List({.schedule = "s"}));
  ASSERT_EQ(runs.promises.size(), 2);
  EXPECT_EQ(runs.promises[0].step()->scheduled_time, Day(2));
}

TEST_F(ScheduleTest, ARunKnowsItsGroupAndTimeInChecksAndUndosToo) {
  const auto function = [this](RunContext run, Value) -> Promise<void> {
    const std::string name = run.group() + (run.scheduled_time() == Day(1) ? " on time" : "");
    const auto undo = [this, name] { log_.push_back(name); };
    const auto body = [] {};
    co_await run.Step(name, body, undo);
    co_await run.Call("call", "nobody");
  };
  ServeAs(function);
  blocking_.Schedule("s", "f", daily_, {}, StepOptions().Group("acme")).value();
  blocking_.Backfill("s", Day(1), Day(2)).value();
  const std::string id = "s/2090-01-01T00:00:00Z";
  ASSERT_TRUE(Soon([&] { return blocking_.Get(id + "/call").ok(); }));
  EXPECT_EQ(blocking_.Get(id + "/call")->step()->group, "");
  EXPECT_EQ(loop_.Wait(Check(client_, {Durable("f", function)})).at(0).verdict, Verdict::kSame);
  blocking_.Cancel(id).value();
  ASSERT_TRUE(Soon([&] { return !log_.empty(); }));
  EXPECT_THAT(log_, ElementsAre("acme on time"));
}

TEST_F(ScheduleTest, ARunThatWaitsDoesNotLingerUnderATestClock) {
  ServeAs(
      [](RunContext run, Value) -> Promise<std::string> {
        const auto message = co_await run.Inbox("t").Take(absl::Hours(24) * 30);
        co_return message ? "a message" : "none";
      },
      {.linger = absl::Hours(1)});
  Start();
  ASSERT_TRUE(Reaches(StepStage::kSuspended));
  loop_.Wait(client_.Advance(absl::Hours(24) * 31));
  EXPECT_EQ(End(), "none");
}

TEST_F(ScheduleTest, AnAdvanceComesAfterWritesThatWereNotAwaited) {
  // These are more than a session sends at once.
  const Ids ids = Numbered("t", 12'000);
  for (const std::string& id : ids) client_.Apply(Operation::Timer(id, absl::Hours(1)));
  EXPECT_GE(loop_.Wait(client_.Advance(absl::Hours(2))), Day(1) + absl::Hours(14));
  EXPECT_EQ(loop_.Wait(client_.Inspect(ids.back())).state(), PromiseState::kFulfilled);
}

TEST_F(ScheduleTest, AnAdvanceThatRunsOutOfPatienceNamesTheBusyTask) {
  const Deferred<void> never;
  Worker worker(client_, "f", [&](const Task&) { return never.promise(); });
  Start();
  ASSERT_TRUE(Reaches(StepStage::kLeased));
  EXPECT_THAT(blocking_.Advance(absl::Hours(1), AdvanceOptions().Patience(absl::Milliseconds(100))),
              FailsWith(StatusCode::kFailedPrecondition, "\"run\""));
  never.Resolve();
}

}  // namespace
}  // namespace promised::test
