#include "proto/rules/duration.h"
#include "tests/server/service_fixture.h"

namespace promised::test {
namespace {

using std::chrono::minutes;

// The schedule is "s", and its queue "q". The clock starts at midnight on 1 January 2030.
class SchedulesTest : public ServiceTest {
 protected:
  absl::StatusOr<v1::Answer> TrySet(const std::string& settings, const std::string& submit = "") {
    return Try("set_schedule { id: 's' submit { kind: KIND_SUBMIT queue: 'q' " + submit + " } " +
               settings + " }");
  }
  v1::WriteResult Set(const std::string& settings, const std::string& submit = "") {
    return TrySet(settings, submit).value().result();
  }
  v1::WriteResult Hourly(const std::string& more = "") { return Set("cron: '@hourly' " + more); }
  absl::StatusOr<v1::Answer> Control(const std::string& action) {
    return Try("control_schedule { id: 's' " + action + " }");
  }
  absl::StatusOr<v1::Answer> Backfill(engine::Duration from, engine::Duration until) {
    const auto second = [](engine::Duration after) {
      return floor<seconds>(kStartOfTest + after).time_since_epoch().count();
    };
    return Control(absl::StrCat("backfill { from { seconds: ", second(from),
                                " } until { seconds: ", second(until), " } }"));
  }
  v1::ScheduleDetail Detail() { return Get("s").schedule(); }

  // The times of day of the runs, by id.
  std::vector<std::string> Runs(const std::string& filter = "") {
    std::vector<std::string> times;
    for (const std::string& id : ListAll("schedule: 's' " + filter)) {
      times.push_back(id.substr(id.find('T') + 1, 5));
    }
    return times;
  }
  std::vector<std::string> PendingRuns() { return Runs("state: STATE_PENDING"); }
  std::vector<std::string> Skips() {
    const v1::ScheduleDetail detail = Detail();
    std::vector<std::string> skips;
    for (const v1::Skip& skip : detail.skips()) {
      skips.push_back(absl::StrCat(skip.count(), " ", std::string(api::Name(skip.cause()))));
    }
    return skips;
  }
  void FinishRun() { Complete(Lease().task(), ""); }
  void StayDownFor(engine::Duration time) {
    Crash();
    scheduler_.Jump(time);
    Restart();
  }
};

TEST_F(SchedulesTest, EachTimeSubmitsATaskWithTheSchedulesSettings) {
  Set("cron: '30 2 * * *' zone: 'Asia/Tokyo'",
      "value { text: 'v' } tags { key: 'k' } group: 'g' timeout { seconds: 60 }");
  scheduler_.Advance(hours(17) + minutes(30) - milliseconds(1));
  EXPECT_THAT(Runs(), IsEmpty());
  scheduler_.Advance(milliseconds(1));
  const v1::Task task = Lease().task();
  EXPECT_EQ(task.id(), "s/2030-01-01T17:30:00Z");
  EXPECT_EQ(task.input().value().text(), "v");
  EXPECT_EQ(task.group(), "g");
  EXPECT_EQ(task.tags().count("k"), 1);
  EXPECT_EQ(api::ToMicros(task.scheduled_time()), scheduler_.Now());
  EXPECT_EQ(Detail().last_run(), task.id());
  EXPECT_EQ(api::ToMicros(Detail().next_times(2)), scheduler_.Now() + hours(72));
  scheduler_.Advance(seconds(60));
  EXPECT_EQ(Standing(task.id()), "timeout@" + task.id());
}

TEST_F(SchedulesTest, ARunAndItsScheduleAreCancelledApart) {
  Hourly();
  scheduler_.Advance(hours(1));
  Do("cancel { id: 's/2030-01-01T01:00:00Z' }");
  scheduler_.Advance(hours(1));
  Do("cancel { id: 's' }");
  scheduler_.Advance(hours(2));
  EXPECT_THAT(PendingRuns(), ElementsAre("02:00"));
}

TEST_F(SchedulesTest, ItIsListedAndSelectedAsAnyPendingPromiseButNeverCountsAsStuck) {
  Hourly();
  scheduler_.Advance(seconds(5));
  EXPECT_THAT(ListAll("sort: SORT_NEWEST"), ElementsAre("s"));
  EXPECT_THAT(service_->MetricsText(caller_, true).value(),
              HasSubstr("promised_oldest_pending_age_seconds{namespace=\"default\"} 0\n"));
  EXPECT_EQ(Affects("cancel_many { selector { all: true } }"), "1");
}

TEST_F(SchedulesTest, SettingItAgainLeavesItPausedAndOtherPromisesAlone) {
  Hourly();
  Control("paused: true").value();
  EXPECT_EQ(Hourly(), v1::WRITE_RESULT_DUPLICATE);
  EXPECT_EQ(Hourly("overlap: OVERLAP_ALLOW"), v1::WRITE_RESULT_APPLIED);
  scheduler_.Advance(hours(2));
  Control("paused: false").value();
  scheduler_.Advance(hours(1));
  EXPECT_THAT(Runs(), ElementsAre("03:00"));
  EXPECT_THAT(Skips(), ElementsAre("2 paused"));
  Do("cancel { id: 's' }");
  EXPECT_EQ(Hourly(), v1::WRITE_RESULT_CONFLICT);
  EXPECT_EQ(Control("run {}")->result(), v1::WRITE_RESULT_CONFLICT);
}

TEST_F(SchedulesTest, ASuspendedRunMakesTheNextTimesBeSkipped) {
  Hourly();
  scheduler_.Advance(hours(1));
  Complete(Lease().task(), "suspend { ids: 'go' } create_missing: true");
  scheduler_.Advance(hours(2));
  EXPECT_EQ(Control("run {}")->result(), v1::WRITE_RESULT_CONFLICT);
  Resolve("go");
  FinishRun();
  scheduler_.Advance(hours(1));
  EXPECT_THAT(PendingRuns(), ElementsAre("04:00"));
  EXPECT_THAT(Skips(), ElementsAre("2 overlap"));
  EXPECT_THAT(
      service_->MetricsText(caller_, true).value(),
      HasSubstr("promised_schedule_skips_total{namespace=\"default\",cause=\"overlap\"} 2\n"));
}

TEST_F(SchedulesTest, TimesThatWaitRunOneAfterAnotherUnlessItIsPaused) {
  Hourly("overlap: OVERLAP_WAIT");
  scheduler_.Advance(hours(3));
  Restart();
  EXPECT_EQ(Detail().waiting(), 2);
  FinishRun();
  EXPECT_THAT(PendingRuns(), ElementsAre("02:00"));
  Control("paused: true").value();
  FinishRun();
  EXPECT_THAT(PendingRuns(), IsEmpty());
  Control("paused: false").value();
  EXPECT_THAT(PendingRuns(), ElementsAre("03:00"));
}

TEST_F(SchedulesTest, ALaterRunReplacesOneThatIsPending) {
  Hourly("overlap: OVERLAP_REPLACE");
  scheduler_.Advance(hours(2));
  EXPECT_THAT(Runs("cause: CAUSE_CANCELLED"), ElementsAre("01:00"));
  const std::string manual = Control("run {}")->promise().schedule().manual_run();
  EXPECT_THAT(ListAll("schedule: 's' state: STATE_PENDING"), ElementsAre(manual));
}

TEST_F(SchedulesTest, AfterAnOutageTheLatestTimeRunsByDefault) {
  Hourly();
  StayDownFor(hours(3) + seconds(5));
  EXPECT_THAT(Runs(), ElementsAre("03:00"));
  EXPECT_THAT(Skips(), ElementsAre("2 missed"));
}

TEST_F(SchedulesTest, AfterAnOutageAllTimesRunInTurnIfAsked) {
  Hourly("catch_up: CATCH_UP_ALL");
  StayDownFor(hours(3));
  for (const char* time : {"01:00", "02:00", "03:00"}) {
    EXPECT_THAT(PendingRuns(), ElementsAre(time));
    FinishRun();
  }
  EXPECT_EQ(Detail().skipped(), 0);
}

TEST_F(SchedulesTest, AnOutageOfYearsIsCountedExactly) {
  Set("every { seconds: 1 } catch_up: CATCH_UP_NONE overlap: OVERLAP_ALLOW");
  StayDownFor(hours(24 * 3650));
  EXPECT_EQ(Detail().runs(), 2);
  EXPECT_THAT(Skips(), ElementsAre(absl::StrCat(3650 * 86'400 - 2, " missed")));
  Set("cron: '* * * * *' catch_up: CATCH_UP_NONE");
  StayDownFor(hours(24 * 30) + seconds(5));
  EXPECT_EQ(Detail().runs(), 2);
  EXPECT_EQ(Skips().back(), absl::StrCat(30 * 1'440, " missed"));
}

TEST_F(SchedulesTest, AChangeKeepsATimeThatWaitsOutItsJitter) {
  Hourly("jitter { seconds: 86400 } overlap: OVERLAP_ALLOW");
  scheduler_.Advance(hours(1) + seconds(1));
  ASSERT_THAT(Runs(), IsEmpty());
  Set("every { seconds: 120 } overlap: OVERLAP_ALLOW");
  scheduler_.Advance(minutes(4));
  EXPECT_THAT(Runs(), ElementsAre("01:00", "01:02", "01:04"));
}

TEST_F(SchedulesTest, JitterNeverReachesTheNextTime) {
  Set("every { seconds: 60 } jitter { seconds: 3600 } overlap: OVERLAP_ALLOW");
  scheduler_.Advance(hours(1));
  std::set<engine::Duration> delays;
  for (const std::string& id : ListAll("schedule: 's'")) {
    const v1::Promise run = Get(id);
    delays.insert(api::ToMicros(run.create_time()) - api::ToMicros(run.step().scheduled_time()));
  }
  EXPECT_EQ(delays.size(), 59);
  EXPECT_GE(*delays.begin(), seconds(0));
  EXPECT_LT(*delays.rbegin(), seconds(60));
}

TEST_F(SchedulesTest, ABackfillRunsOnlyTimesThatHadNoRunEvenIfRetentionHasDroppedThose) {
  Hourly();
  scheduler_.Advance(hours(2));
  FinishRun();
  Control("paused: true").value();
  scheduler_.Advance(hours(2) + seconds(1));
  ASSERT_THAT(Runs(), IsEmpty());
  EXPECT_EQ(Backfill(hours(0), hours(100))->promise().schedule().backfilled(), 4);
  EXPECT_EQ(Backfill(hours(0), hours(100))->promise().schedule().backfilled(), 0);
  for (const char* time : {"00:00", "02:00", "03:00", "04:00"}) {
    EXPECT_THAT(PendingRuns(), ElementsAre(time));
    FinishRun();
  }
  EXPECT_EQ(Detail().waiting(), 0);
}

TEST_F(SchedulesTest, TimesThatAreClearedAreCountedAndCanBeBackfilledAgain) {
  Hourly();
  Backfill(-hours(10), hours(0)).value();
  Control("paused: true").value();
  EXPECT_EQ(Control("clear {}")->result(), v1::WRITE_RESULT_APPLIED);
  EXPECT_EQ(Control("clear {}")->result(), v1::WRITE_RESULT_DUPLICATE);
  Control("paused: false").value();
  FinishRun();
  Restart();
  EXPECT_THAT(Runs(), ElementsAre("14:00"));
  EXPECT_THAT(Skips(), ElementsAre("9 cleared"));
  EXPECT_EQ(Backfill(-hours(10), hours(0))->promise().schedule().backfilled(), 9);
}

TEST_F(SchedulesTest, ABackfillKnowsWhichTimesAnEarlierExpressionHad) {
  Hourly("overlap: OVERLAP_ALLOW");
  scheduler_.Advance(hours(2));
  Set("cron: '*/30 * * * *' overlap: OVERLAP_ALLOW");
  Restart();
  EXPECT_EQ(Backfill(hours(1), hours(2))->promise().schedule().backfilled(), 1);
  EXPECT_THAT(Runs(), ElementsAre("01:00", "01:30", "02:00"));
}

TEST_F(SchedulesTest, ABackfillIsRefusedWhereTheScheduleHasForgottenWhatRan) {
  Set("every { seconds: 1 }");
  for (int i = 0; i < 120; ++i) {
    scheduler_.Advance(seconds(2));
    FinishRun();
  }
  EXPECT_THAT(Backfill(seconds(0), seconds(100)),
              FailsWith(StatusCode::kFailedPrecondition, "no longer knows"));
  EXPECT_THAT(Backfill(-hours(48), seconds(0)), FailsWith(StatusCode::kInvalidArgument, "100000"));
  EXPECT_EQ(Detail().waiting(), 0);
  EXPECT_EQ(Backfill(seconds(101), seconds(201))->promise().schedule().backfilled(), 50);
}

TEST_F(SchedulesTest, AStepBackOfTheClockRepeatsNoRunAndSilencesNoTime) {
  Hourly("overlap: OVERLAP_ALLOW");
  scheduler_.Advance(hours(1));
  StayDownFor(hours(3) + minutes(5));
  ASSERT_THAT(Runs(), ElementsAre("01:00", "04:00"));
  Do("cancel_many { selector { queue: 'q' } }");
  Do("delete { selector { queue: 'q' } }");
  StayDownFor(-hours(4));
  scheduler_.Advance(hours(5));
  EXPECT_THAT(Runs(), ElementsAre("02:00", "03:00", "05:00"));
}

TEST_F(SchedulesTest, ATimeThatHasRunIsNotCountedAsMissedWhenTheClockPassesItAgain) {
  Hourly("overlap: OVERLAP_ALLOW");
  StayDownFor(hours(3) + minutes(5));
  ASSERT_EQ(Detail().skipped(), 2);
  StayDownFor(-hours(3));
  ASSERT_EQ(Detail().skipped(), 2);
  StayDownFor(hours(6));
  EXPECT_THAT(Runs(), ElementsAre("03:00", "06:00"));
  EXPECT_EQ(Detail().skipped(), 2 + 4);
}

TEST_F(SchedulesTest, NoTimeThatAWrongClockBroughtRunsBeforeItComesAgain) {
  Hourly("catch_up: CATCH_UP_ALL");
  StayDownFor(hours(100) + minutes(5));
  ASSERT_THAT(Runs(), ElementsAre("01:00"));
  StayDownFor(-hours(97));
  EXPECT_EQ(Detail().waiting(), 2);
  for (int i = 0; i < 3; ++i) FinishRun();
  EXPECT_THAT(Runs(), ElementsAre("01:00", "02:00", "03:00"));
  scheduler_.Advance(hours(1));
  EXPECT_THAT(PendingRuns(), ElementsAre("04:00"));
}

TEST_F(SchedulesTest, ARunThatTimedOutInAnOutageDoesNotKeepTheLatestTimeFromRunning) {
  Set("cron: '@hourly'", "timeout { seconds: 5400 }");
  scheduler_.Advance(hours(1));
  StayDownFor(hours(5) + minutes(5));
  EXPECT_THAT(PendingRuns(), ElementsAre("06:00"));
}

TEST_F(SchedulesTest, ABacklogKeepsNoCommandWaitingForMoreThanAFewTurns) {
  for (int i = 0; i < 120; ++i) {
    Do(absl::StrCat("set_schedule { id: 'b", i, "' every { seconds: 1 } overlap: OVERLAP_ALLOW ",
                    "catch_up: CATCH_UP_ALL submit { kind: KIND_SUBMIT queue: 'q' } }"));
  }
  StayDownFor(hours(1));
  const int before = store_.commits;
  const Slot<v1::Answer> cancel = Queue("cancel_many { selector { prefix: 'b' } }");
  while (!cancel.filled()) ASSERT_TRUE(scheduler_.RunOne());
  EXPECT_LE(store_.commits - before, 3);
}

TEST_F(SchedulesTest, AChangeIsRefusedUntilTheTimesThatHaveComeAreDecided) {
  Set("cron: '* * * * *'");
  StayDownFor(hours(24 * 60) + seconds(5));
  EXPECT_THAT(TrySet("cron: '@yearly'"), FailsWith(StatusCode::kResourceExhausted, "catching up"));
  EXPECT_EQ(Set("cron: '@yearly'"), v1::WRITE_RESULT_APPLIED);
  EXPECT_EQ(Detail().runs() + Detail().skipped(), 60 * 1'440);
}

TEST_F(SchedulesTest, OneCommitLooksAtOnlySoManyTimesForBackfills) {
  Set("every { seconds: 1 }");
  v1::BatchRequest batch;
  for (int i = 0; i < 3; ++i) {
    *batch.add_operations() = Text<v1::Operation>(
        "control_schedule { id: 's' backfill { from {} until { seconds: 60000 } } }");
  }
  const v1::BatchResponse response = Call(&server::Service::Batch, batch).value();
  EXPECT_FALSE(response.answers(1).has_error());
  EXPECT_THAT(response.answers(2).error().message(), HasSubstr("send it again"));
}

TEST_F(SchedulesTest, AScheduleWhoseZoneIsMissingSaysSoAndLosesNoTimeWhenItIsMended) {
  const std::string more = " catch_up: CATCH_UP_ALL overlap: OVERLAP_ALLOW";
  Hourly("zone: 'Asia/Tokyo'" + more);
  // No machine has this zone, as none has any if it lacks the data.
  Crash();
  auto transaction = store_.Begin("default", {}).value();
  engine::Changes changes{.header = transaction->snapshot().header(),
                          .pending = transaction->snapshot().ScanPending("", "", 1).value()};
  engine::Schedule schedule = *changes.pending.at(0).schedule();
  schedule.plan.times = engine::Shared(calendar::Times::OfCron("@hourly", "Mars/Olympus").value());
  changes.pending[0].Edit().schedule = std::make_shared<const engine::Schedule>(schedule);
  ++changes.header.commits;
  ASSERT_EQ(std::exchange(transaction, nullptr)->Commit(changes), absl::OkStatus());
  StayDownFor(hours(3) + minutes(5));
  EXPECT_THAT(Detail().problem(), HasSubstr("tzdata"));
  EXPECT_THAT(Runs(), IsEmpty());
  Hourly(more);
  EXPECT_THAT(Runs(), ElementsAre("01:00", "02:00", "03:00"));
}

TEST_F(SchedulesTest, AnIdThatAnotherPromiseHasIsSkipped) {
  Resolve("s/2030-01-01T00:01:00Z", "mine");
  Create("s/2030-01-01T00:02:00Z");
  Set("every { seconds: 60 }");
  scheduler_.Advance(minutes(3));
  EXPECT_THAT(Runs(), ElementsAre("00:03"));
  EXPECT_THAT(Skips(), ElementsAre("2 taken"));
  EXPECT_EQ(Get("s/2030-01-01T00:01:00Z").value().text(), "mine");
}

TEST_F(SchedulesTest, ARetriedRequestForARunMakesOneAndNamesIt) {
  Hourly("overlap: OVERLAP_ALLOW");
  const auto run = [&](const std::string& key) {
    return Control("run {} key: '" + key + "'")->promise().schedule().manual_run();
  };
  const std::string first = run("a");
  const std::string second = run("b");
  Restart();
  EXPECT_EQ(run("a"), first);
  EXPECT_THAT(ListAll("schedule: 's'"), ElementsAre(first, second));
}

TEST_F(SchedulesTest, ATimeWaitsWhileTheServerIsAtItsLimit) {
  options_.max_pending = 2;
  Restart();
  Hourly();
  Create("filler");
  scheduler_.Advance(hours(1));
  EXPECT_EQ(Detail().waiting(), 1);
  Resolve("filler");
  scheduler_.Advance(seconds(1));
  EXPECT_THAT(Runs(), ElementsAre("01:00"));
}

TEST_F(SchedulesTest, ADoubtfulCommitMakesOneRun) {
  Hourly("overlap: OVERLAP_ALLOW");
  for (const Fault fault : {Fault::kLost, Fault::kDoubtful}) {
    store_.next_commit = [next = fault]() mutable { return std::exchange(next, Fault::kNone); };
    scheduler_.Advance(hours(1) + seconds(5));
  }
  EXPECT_THAT(Runs(), ElementsAre("01:00", "02:00"));
  EXPECT_EQ(Detail().runs(), 2);
}

TEST_F(SchedulesTest, WhatIsWrongIsRefusedWithItsField) {
  const std::pair<const char*, const char*> cases[] = {
      {"cron: '60 * * * *'", "the minute \"60\""},
      {"cron: '0 24 * * *'", "the hour \"24\""},
      {"cron: '0 0 30 2 *'", "the day of month \"30\" never comes"},
      {"cron: '0 0 * smarch *'", "the month \"smarch\""},
      {"cron: '0 0 * * 8'", "the weekday \"8\""},
      {"cron: '0 0 */31 * 1#5'", "the weekday \"1#5\" never comes"},
      {"cron: '*/90 * * * *'", "use `every`"},
      {"cron: '0 22-2 * * *'", "backwards"},
      {"cron: '0 0 0 * * *'", "six fields are ambiguous"},
      {"cron: '0 9, 17 * *'", "no space"},
      {"cron: '0 9 15W * *'", "\"15w\" is not"},
      {"cron: '@daily' zone: 'america/new york '", "did you mean America/New_York"},
      {"cron: '@reboot'", "@daily"},
      {"cron: '* 2 25-31 3 */7' zone: 'Europe/Berlin'", "never fires"},
      {"cron: '@daily' zone: 'Europe/Bonn'", "zone: \"Europe/Bonn\""},
      {"cron: '@daily' zone: 'Europe'", "zone: \"Europe\""},
      {"cron: '@daily' zone: 'localtime'", "zone: \"localtime\""},
      {"cron: 'CRON_TZ=Asia/Tokyo @daily' zone: 'UTC'", "names another"},
      {"every { nanos: 5 }", "whole number of seconds"},
      {"every { seconds: 5 } zone: 'UTC'", "only with cron"},
      {"", "give cron or every"}};
  for (const auto& [settings, error] : cases) {
    EXPECT_THAT(TrySet(settings), FailsWith(StatusCode::kInvalidArgument, error)) << settings;
  }
  EXPECT_THAT(TrySet("cron: '@daily'", "parent: 'p'"),
              FailsWith(StatusCode::kInvalidArgument, "parent"));
  EXPECT_FALSE(Has("s"));
  Set("cron: ' cron_tz=Asia/Tokyo\\t0 9 ? Jan-DEC sat-sun '");
  EXPECT_EQ(Detail().zone(), "Asia/Tokyo");
  EXPECT_EQ(api::ToMicros(Detail().next_times(1)), kStartOfTest + hours(5 * 24));
}

}  // namespace
}  // namespace promised::test
