// Wall clocks that step, under the real programs.

#include "absl/time/clock.h"
#include "tests/deployment/probes.h"
#include "tests/fronts/curl.h"
#include "tests/harness/shim.h"

namespace promised::test {
namespace {

class ClockTest : public testing::Test {
 protected:
  static std::string InHalfAnHour() {
    return absl::FormatTime(absl::RFC3339_sec, absl::Now() + absl::Minutes(30),
                            absl::UTCTimeZone());
  }

  static void ExpectTheCorrectedClock(const TestServer& server) {
    Printed(server.Ctl({"timer", "--after", "1s", "--id", "short"}));
    Printed(server.Ctl({"create", "fixed", "--deadline", InHalfAnHour()}));
    EXPECT_EQ(server.Ctl({"wait", "short", "--max-wait", "30s"}).exit_code, 0);
    EXPECT_EQ(StateOf(server, "fixed"), "pending");
    EXPECT_TRUE(server.AwaitLog("the clock has stepped back"));
  }

  // The clock runs an hour ahead for one write.
  void StepThereAndBack(const TestServer& first, const TestServer& second) {
    Printed(first.Ctl({"create", "before", "--timeout", "30m"}));
    Printed(second.Ctl({"get", "before"}));
    shim_.SetClockAhead(std::chrono::hours(1));
    Printed(second.Ctl({"create", "during", "--timeout", "4s"}));
    EXPECT_EQ(StateOf(first, "before"), "pending");
    shim_.SetClockAhead({});
    ExpectTheCorrectedClock(first);
    EXPECT_EQ(second.Ctl({"wait", "during", "--max-wait", "30s"}).exit_code, 8);
    EXPECT_EQ(StateOf(second, "before"), "pending");
    EXPECT_THAT(second.log(), HasSubstr("the clock has stepped forward"));
  }

  Shim shim_;
};

TEST_F(ClockTest, DurationsKeepTheirLengthThroughAStepEachWay) {
  const TestServer server({.env = shim_.env()});
  StepThereAndBack(server, server);
}

TEST_F(ClockTest, ACallbackUrlAndTheGraceOfItsKeyOutliveAStep) {
  TestServer server({.http = true, .env = shim_.env()});
  Printed(server.Ctl({"create", "paid", "--timeout", "30m"}));
  const std::string url = Printed(server.Ctl({"callback-url", "paid"}));
  Printed(server.Ctl({"namespace", "rotate-key", "default", "--grace", "30m"}));
  shim_.SetClockAhead(std::chrono::hours(1));
  Printed(server.Ctl({"create", "during"}));
  ASSERT_TRUE(server.AwaitLog("the clock has stepped forward"));
  server.Kill();
  server.Start();
  EXPECT_THAT(Curl({"-d", "x", server.http_address() + url.substr(url.find("/callback/"))}),
              Responds(200, "applied"));
}

TEST_F(ClockTest, TwoServersFollowEachStepOfTheirDatabaseOnce) {
  const TestPostgres postgres(nullptr, shim_.env());
  const TestServer first({.postgres = postgres.url()});
  const TestServer second({.postgres = postgres.url()});
  StepThereAndBack(first, second);
}

TEST_F(ClockTest, AServersOwnClockDoesNotMatterOnPostgres) {
  const TestPostgres postgres;
  const TestServer server({.postgres = postgres.url(), .env = shim_.env()});
  shim_.SetClockAhead(std::chrono::hours(1));
  Printed(server.Ctl({"timer", "--after", "2s", "--id", "t"}));
  Printed(server.Ctl({"create", "never"}));
  const Process bounded = server.StartCtl({"wait", "never", "--max-wait", "2s"});
  const Process timer = server.StartCtl({"wait", "t"});
  ASSERT_TRUE(Eventually([&] {
    return !bounded.running() ||
           testing::Value(server.Ctl({"status", "--json"}).out, HasSubstr(R"("waits":2)"));
  }));
  shim_.SetClockAhead({});
  EXPECT_EQ(bounded.Wait(), 5);
  EXPECT_EQ(timer.Wait(), 0);
}

TEST_F(ClockTest, OneStartWithASlowClockLosesNothing) {
  TestServer server({.env = shim_.env()});
  const auto restart_ahead = [&](std::chrono::days by) {
    server.Kill();
    shim_.SetClockAhead(by);
    server.Start();
  };
  restart_ahead(std::chrono::days(30));
  Printed(server.Ctl({"resolve", "before", "--create"}));
  Printed(server.Ctl({"create", "waiting", "--timeout", "72h"}));
  restart_ahead({});
  Printed(server.Ctl({"resolve", "during", "--create"}));
  restart_ahead(std::chrono::days(30));
  // A timer's turn comes after any sweep that was due at the start.
  Printed(server.Ctl({"wait", Printed(server.Ctl({"timer", "--after", "500ms"}))}));
  EXPECT_EQ(StateOf(server, "waiting"), "pending");
  EXPECT_EQ(StateOf(server, "before"), "fulfilled");
  EXPECT_EQ(StateOf(server, "during"), "fulfilled");
}

TEST_F(ClockTest, WhatWasWrittenInTheFutureMovesOnAfterAnImport) {
  shim_.SetClockAhead(std::chrono::hours(1));
  const TestServer ahead({.env = shim_.env()});
  Printed(ahead.Ctl({"resolve", "settled", "--create"}));
  Printed(ahead.Ctl({"timer", "--after", "3s", "--id", "carried"}));
  const TempFolder folder;
  Printed(ahead.Ctl({"export", folder.PathOf("all")}));

  TestServer right({.flags = {"--retention", "5s"}});
  right.Kill();
  Printed(RunProgram(
      {kServerProgram, "--data-dir", right.data_dir(), "--import", folder.PathOf("all")}));
  right.Start();
  EXPECT_EQ(right.Ctl({"wait", "carried", "--max-wait", "30s"}).exit_code, 0);
  ExpectTheCorrectedClock(right);
  EXPECT_TRUE(Eventually([&] { return right.Ctl({"get", "settled"}).exit_code == 3; }));
}

}  // namespace
}  // namespace promised::test
