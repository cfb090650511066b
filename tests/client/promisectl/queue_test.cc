#include "tests/client/promisectl/ctl_fixture.h"

namespace promised::test {
namespace {

using QueueCommandTest = CtlFixture;

TEST_F(QueueCommandTest, APausedQueueKeepsItsTasksAndSaysSo) {
  EXPECT_EQ(Ok({"queue", "pause", "q"}), "");
  const Process worker = Start({"work", "q"}, "cat");
  ASSERT_TRUE(AwaitStatus("idle_workers", 1));
  Ok({"submit", "q", "hi", "--id", "s"});
  EXPECT_THAT(Ok({"explain", "s"}), HasSubstr("queued in q, queue paused"));
  for (const Words& words : {Words{"status"}, Words{"get", "s"}}) {
    EXPECT_THAT(Ok(words),
                HasSubstr("q: 1 queued, 0 leased, 0 backing off, 1 idle worker, paused\n"));
  }
  Ok({"queue", "resume", "q"});
  EXPECT_EQ(Ok({"wait", "s"}), "hi");
}

TEST_F(QueueCommandTest, LimitsAreSetListedAndLifted) {
  EXPECT_THAT(Lines(Ok({"queue", "list"})), ElementsAre(StartsWith("QUEUE ")));
  Ok({"queue", "set", "q", "--concurrency", "4", "--rate", "100/1m"});
  Ok({"submit", "q"});
  EXPECT_THAT(Lines(Ok({"queue", "list"})).at(1),
              testing::MatchesRegex("q +1( +0){6} +concurrency 4, rate 100/1m, no worker"));
  EXPECT_THAT(
      Ok({"queue", "set", "q", "--rate", "none", "--json"}),
      AllOf(StartsWith(R"({"result":"applied","queue":{)"), HasSubstr(R"("concurrency":4})")));
  Ok({"queue", "set", "q", "--concurrency", "none"});
  EXPECT_EQ(Ok({"queue", "list", "--json"}),
            R"({"name":"q","queued":1,"leased":0,"backing_off":0,"idle_workers":0})"
            "\n");
}

TEST_F(QueueCommandTest, GroupsAndTheLimitThatHoldsOneAreShown) {
  Ok({"queue", "set", "q", "--group-concurrency", "2", "--group-rate", "1/1h", "--group-runs",
      "3"});
  Ok({"submit", "q", "--group", "a\"b"});
  Ok({"work", "q", "--count", "1", "--", "true"});
  Ok({"send", "s", "t", "--start", "q", "--group", "a\"b", "--priority", "-1"});
  EXPECT_THAT(
      Lines(Ok({"queue", "list"})),
      ElementsAre(
          StartsWith("QUEUE"),
          HasSubstr("group-concurrency 2, group-rate 1/1h, group-runs 3, 1 group, "
                    "held back by group-rate"),
          R"x(  group "a\"b": 1 task, 1 queued, 0 leased, 0 begun, group at its limit (group-rate))x"));
  EXPECT_THAT(Ok({"queue", "list", "--json"}),
              AllOf(HasSubstr(R"("group_runs":3)"), HasSubstr(R"("limit":"group-rate")")));
  EXPECT_THAT(Ok({"explain", "s"}),
              HasSubstr("priority -1, 1 unread in t, group at its limit (group-rate)\n"));
  EXPECT_THAT(Ok({"get", "s"}), HasSubstr("held back   group at its limit (group-rate)\n"));
  Ok({"queue", "set", "q", "--group-concurrency", "none", "--group-rate", "none", "--group-runs",
      "none"});
  EXPECT_THAT(Ok({"queue", "list"}), Not(HasSubstr("group-")));
}

TEST_F(QueueCommandTest, BadUsageIsRefusedAndChangesNothing) {
  const std::pair<Words, const char*> cases[] = {
      {{"queue", "stop", "q"}, "use list, pause, resume or set"},
      {{"queue", "pause"}, "needs a queue"},
      {{"queue", "pause", "a/b"}, "A-Z a-z 0-9"},
      {{"queue", "list", "q"}, "takes no queue"},
      {{"queue", "set", "q"}, "needs --concurrency or --rate"},
      {{"queue", "pause", "q", "--rate", "1/s"}, "only `queue set`"},
      {{"queue", "set", "q", "--concurrency", "2", "--rate", "fast"}, "such as 100/1m"},
      {{"queue", "set", "q", "--rate", "0/1m"}, "pause the queue"},
      {{"queue", "set", "q", "--concurrency", "0"}, "or none"},
      {{"queue", "set", "q", "--concurrency", "4294967296"}, "or none"}};
  for (const auto& [words, message] : cases) ExpectFailure(words, 2, message);
  EXPECT_EQ(Ok({"queue", "list", "--json"}), "");
}

}  // namespace
}  // namespace promised::test
