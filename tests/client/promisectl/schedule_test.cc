#include "tests/client/promisectl/ctl_fixture.h"

namespace promised::test {
namespace {

class ScheduleCommandTest : public CtlFixture {
 protected:
  ScheduleCommandTest() : CtlFixture({.in_memory = true, .flags = {"--test-clock"}}) {
    Ok({"advance", "--to", "2090-01-01T12:00:00Z"});
  }
};

TEST_F(ScheduleCommandTest, TimesStartAtFromAndNeedNoServer) {
  server_.Kill();
  EXPECT_EQ(Ok({"schedule", "times", "--cron", "30 2 * * *", "--zone", "Europe/Berlin", "--from",
                "2027-03-27T01:30:00Z", "--count", "2"}),
            "2027-03-27T01:30:00Z\n2027-03-28T01:00:00Z\n");
  EXPECT_EQ(Ok({"schedule", "times", "--every", "15m", "--from", "2027-01-01T00:00:00.0000001Z",
                "--count", "1", "--json"}),
            "{\"time\":\"2027-01-01T00:15:00Z\"}\n");
  EXPECT_EQ(
      Ok({"schedule", "times", "--every", "1s", "--from", "1970-01-01T00:00:00Z", "--count", "1"}),
      "1970-01-01T00:00:00Z\n");
  EXPECT_EQ(Lines(Ok({"schedule", "times", "--cron", "@hourly"})).size(), 5);
}

TEST_F(ScheduleCommandTest, BadUsageIsRefusedAndMakesNothing) {
  const std::pair<Words, const char*> cases[] = {
      {{"schedule", "stop", "s"}, "use set, times, list"},
      {{"schedule", "pause"}, "needs an id"},
      {{"schedule", "list", "s"}, "unexpected argument \"s\""},
      {{"schedule", "times"}, "needs --cron EXPRESSION or --every D"},
      {{"schedule", "times", "--cron", "30", "2", "*", "*", "*"}, "in quotes"},
      {{"schedule", "times", "--cron", "0 24 * * *"}, "hour"},
      {{"schedule", "times", "--cron", "@daily", "--zone", "Berlin"}, "\"Berlin\""},
      {{"schedule", "times", "--cron", "@daily", "--zone", ""}, "--zone is empty"},
      {{"schedule", "times", "--every", "0s"}, "every"},
      {{"schedule", "times", "--every", "1h", "--zone", "UTC"}, "not both"},
      {{"schedule", "times", "--every", "1h", "--zone", "UTC"}, "use --cron"},
      {{"schedule", "times", "30 2 * * *"}, "with --cron"},
      {{"schedule", "cancel", "s"}, "`promisectl cancel ID`"},
      {{"schedule", "delete", "s"}, "`promisectl delete ID`"},
      {{"schedule", "get", "s"}, "`promisectl get ID`"},
      {{"schedule", "set", "s", "--queue", "q", "--cron", "@daily", "Europe/Berlin"},
       "write --zone Europe/Berlin"},
      {{"schedule", "set", "s", "--queue", "q", "--every", "1h", "30m"}, "write --every 1h30m"},
      {{"schedule", "set", "s", "--cron", "@daily"}, "needs --queue"},
      {{"schedule", "set", "s", "--queue", "q", "--cron", "0 0 30 2 *"}, "never"},
      {{"schedule", "set", "s", "--queue", "q", "--every", "1h", "--overlap", "x"}, "--overlap: "},
      {{"schedule", "set", "s", "--queue", "q", "--every", "1h", "--count", "3"}, "no --count"},
      {{"schedule", "backfill", "s", "--from", "2090-01-01T00:00:00Z"}, "--until TIME"},
      {{"list", "--schedule", ""}, "--schedule is empty"},
      {{"advance"}, "needs a DURATION"},
      {{"advance", "30"}, "add a unit"},
      {{"advance", "1d", "--to", "2091-01-01T00:00:00Z"}, "not both"}};
  for (const auto& [words, message] : cases) ExpectFailure(words, 2, message);
  EXPECT_THAT(Lines(Ok({"schedule", "list"})), ElementsAre(StartsWith("SCHEDULE ")));
}

TEST_F(ScheduleCommandTest, ListGetAndExplainShowHowAScheduleStands) {
  Ok({"queue", "pause", "q"});
  Ok({"schedule", "set", "s", "in", "--queue", "q", "--every", "1d", "--priority", "-2",
      "--timeout", "9d"});
  EXPECT_THAT(Ok({"advance", "2d"}), StartsWith("2090-01-03T12:0"));
  EXPECT_THAT(
      Lines(Ok({"schedule", "list"})).at(1),
      testing::MatchesRegex("s +2090-01-04T00:00:00Z +1 +0 +1 +s/2090-01-02T00:00:00Z +every 1d"));
  EXPECT_THAT(Ok({"get", "s"}),
              AllOf(HasSubstr("skip        2090-01-03T00:00:00Z (overlap)\ninput       \"in\"\n"),
                    HasSubstr("priority    -2\ntimeout     9d\n")));
  EXPECT_THAT(Ok({"get", "s/2090-01-02T00:00:00Z"}),
              HasSubstr("schedule    s\nrun for     2090-01-02T00:00:00Z\n"));
  ExpectFailure({"schedule", "run", "s"}, 4, "is pending");
  ExpectFailure({"schedule", "run", "s"}, 4, "`promisectl list --schedule s --state pending`");
  EXPECT_THAT(Ok({"explain", "s"}),
              AllOf(HasSubstr("skipped 2090-01-03T00:00:00Z because of an earlier run"),
                    HasSubstr("list --schedule s --state pending")));
  Ok({"schedule", "pause", "s"});
  EXPECT_THAT(
      Ok({"explain", "s"}),
      StartsWith(
          R"(s  schedule, pending: every 1d, paused, last run "s/2090-01-02T00:00:00Z", 1 skipped)"));
  Ok({"cancel", "s"});
  EXPECT_EQ(Ok({"schedule", "list", "--json"}), "");
  const Finished again = server_.Ctl({"schedule", "set", "s", "--queue", "q", "--every", "1d"});
  EXPECT_EQ(again.exit_code, 4);
  EXPECT_THAT(
      again.err,
      testing::EndsWith(
          "\"s\" was cancelled, and makes no more runs; to use its id again, delete it first\n"));
}

TEST_F(ScheduleCommandTest, AValueThatLooksLikeTimesIsTakenIfItCannotBeThem) {
  Ok({"schedule", "set", "s", "--queue", "q", "--cron", "@daily", "--zone", "UTC", "Asia/Tokyo"});
  Ok({"schedule", "set", "s", "--queue", "q", "--cron", "@daily", "reports/daily"});
  Ok({"schedule", "set", "s", "--queue", "q", "--every", "1h", "30m", "--type", "text"});
  EXPECT_THAT(Ok({"get", "s"}), HasSubstr("\"30m\""));
}

TEST_F(ScheduleCommandTest, ABackfillSaysWhyItAddsNothingAndCanBeCleared) {
  Ok({"schedule", "set", "s", "--queue", "q", "--cron", "@daily"});
  Ok({"schedule", "run", "s"});
  const Words backfill = {"schedule",
                          "backfill",
                          "s",
                          "--from",
                          "2089-12-31T00:00:00Z",
                          "--until",
                          "2090-01-09T00:00:00Z"};
  EXPECT_EQ(server_.Ctl(backfill).err, "");
  const Finished again = server_.Ctl(backfill);
  EXPECT_EQ(again.exit_code, 0);
  EXPECT_EQ(again.out, "0\n");
  EXPECT_THAT(again.err, HasSubstr("have run, wait already, or lie in the future"));
  Ok({"schedule", "clear", "s"});
  EXPECT_THAT(Ok({"get", "s"}), HasSubstr("2 times (cleared)"));
  EXPECT_THAT(Ok({"explain", "s"}), testing::Not(HasSubstr("earlier run")));
}

TEST_F(ScheduleCommandTest, ACommandGetsItsGroupAndScheduleAsText) {
  const Process worker =
      Start({"work", "q"},
            R"(printf '%s|' "$PROMISED_GROUP" "$PROMISED_SCHEDULE" "$PROMISED_SCHEDULED_TIME")");
  Ok({"schedule", "set", "s t", "--queue", "q", "--cron", "@daily", "--group", "$(é) x"});
  EXPECT_EQ(Ok({"schedule", "backfill", "s t", "--from", "2090-01-01T00:00:00Z", "--until",
                "2090-01-02T00:00:00Z"}),
            "1\n");
  EXPECT_EQ(Ok({"wait", "s t/2090-01-01T00:00:00Z", "--allow-missing"}),
            "$(é) x|s t|2090-01-01T00:00:00Z|");
  EXPECT_EQ(Ok({"submit", "q", "--wait"}), "|||");
}

TEST_F(ScheduleCommandTest, APostCarriesThemPercentEncoded) {
  const Process receiver({PROMISED_PYTHON, "-uc", R"(
import http.server
class Receiver(http.server.BaseHTTPRequestHandler):
    def do_POST(self):
        print(self.headers)
        self.send_response(204)
        self.end_headers()
server = http.server.HTTPServer(("127.0.0.1", 0), Receiver)
print(f"http://127.0.0.1:{server.server_port}/tasks")
server.handle_request())"});
  ASSERT_TRUE(receiver.AwaitOutput("/tasks"));
  Ok({"schedule", "set", "s t", "--queue", "q", "--cron", "@daily", "--group", " é"});
  Ok({"schedule", "backfill", "s t", "--from", "2090-01-01T00:00:00Z", "--until",
      "2090-01-02T00:00:00Z"});
  Ok({"work", "q", "--count", "1", "--post", Lines(receiver.out()).at(0)});
  EXPECT_THAT(receiver.out(), HasSubstr("Promised-Group: %20%C3%A9\nPromised-Schedule: s%20t\n"
                                        "Promised-Scheduled-Time: 2090-01-01T00:00:00Z\n"));
}

TEST_F(ScheduleCommandTest, AnAdvanceInAFileIsNotSentAfterALineThatFoundNoServer) {
  server_.Kill();
  const Finished run = server_.Ctl({"apply", "-", "--retry-for", "0s"}, R"({"op":"create"}
{"op":"advance","by":"1d"})");
  EXPECT_THAT(Lines(run.out), ElementsAre(HasSubstr("UNAVAILABLE"), HasSubstr("not sent")));
}

TEST_F(ScheduleCommandTest, AnAdvanceInAFileKeepsItsPlace) {
  const Finished run = server_.Ctl({"apply", "-"}, R"({"op":"queue","queue":"q","paused":true}
{"op":"schedule","id":"s","queue":"q","cron":"@daily","overlap":"allow"}
{"by":"2d","op":"advance"}
{"op":"pause","id":"s"}
{"op":"advance","to":"2090-01-05T12:00:00Z","patience":"1m"}
{"op":"advance","to":"2090-01-01T00:00:00Z"}
{"op":"advance","by":"1d","when":"now"}
{"op":"get","id":"s"})");
  EXPECT_THAT(Lines(run.out),
              ElementsAre(HasSubstr("applied"), HasSubstr("applied"),
                          StartsWith(R"({"time":"2090-01-03T12:0)"), HasSubstr(R"("paused":true)"),
                          StartsWith(R"({"time":"2090-01-05T12:0)"), HasSubstr("line 6: "),
                          AllOf(HasSubstr("line 7: "), HasSubstr("when")),
                          AllOf(HasSubstr(R"("runs":2)"), HasSubstr(R"("skipped":2)"))));
  EXPECT_EQ(run.exit_code, 2);
  EXPECT_THAT(run.err, HasSubstr("8 operations, 2 failed"));
}

}  // namespace
}  // namespace promised::test
