#include <string>
#include <thread>

#include "tests/e2e/e2e_fixture.h"

namespace promised::test {
namespace {

using CrashTest = EndToEndTest;

// The revision of each line that `watch --json` printed.
std::vector<int> RevisionsIn(const std::string& output) {
  const std::string field = "\"revision\":";
  std::vector<int> revisions;
  for (const std::string& line : Lines(output)) {
    revisions.push_back(std::stoi(line.substr(line.find(field) + field.size())));
  }
  return revisions;
}

TEST_F(CrashTest, AWaitAndAWatchOutlastKillsInTheMiddleOfAJoin) {
  constexpr int kInputs = 3'000;
  ASSERT_TRUE(client_.Call(&Stub::Join, AllOf("j", "in", kInputs)).ok());
  const Process wait = server_.StartCtl({"wait", "j"});
  const Process watch =
      server_.StartCtl({"watch", "--json", "--after", "0", "--count", absl::StrCat(kInputs + 1)});
  ASSERT_TRUE(AwaitOpen(1, 2));

  // Each kill lands while resolves are on their way. They go last input first.
  Process apply = server_.StartCtl({"apply", "-"}, {.keep_input_open = true});
  for (int i = kInputs - 1; i >= 0; --i) {
    apply.Write(absl::StrCat(R"({"op":"resolve","id":"in)", i, R"(","value":)", i, "}\n"));
    if (i % 1'000 != 500) continue;
    ASSERT_TRUE(watch.AwaitOutput(absl::StrCat("\"in", i + 400, "\"")));
    server_.Kill();
    Restart();
    ASSERT_TRUE(wait.running());
  }
  apply.CloseInput();
  EXPECT_EQ(apply.Wait(), 0) << apply.err();

  std::string result;
  std::vector<int> revisions = {1};
  for (int i = 0; i < kInputs; ++i) {
    absl::StrAppend(&result, i == 0 ? "[" : ",", i);
    revisions.push_back(i + 2);
  }
  EXPECT_EQ(wait.Wait(), 0) << wait.err();
  EXPECT_THAT(Lines(wait.out()), testing::ElementsAre(result + "]"));
  EXPECT_EQ(watch.Wait(), 0) << watch.err();
  EXPECT_EQ(RevisionsIn(watch.out()), revisions);
}

TEST_F(CrashTest, AnApprovalRacedAgainstATimerKeepsItsWinner) {
  Ctl({"resolve", "approval", "yes", "--create"});
  const v1::BatchResponse made = client_
                                     .Call(&Stub::Batch, R"(
      operations { timer { id: 'timer' after { nanos: 300000000 } } }
      operations { join { id: 'won' kind: KIND_RACE inputs: ['timer', 'approval'] } }
      operations { join { id: 'lost' kind: KIND_RACE inputs: ['late', 'timer']
                          create_missing: true } })")
                                     .value();
  server_.Kill();
  const auto& fire_time = made.answers(0).promise().fire_time();
  std::this_thread::sleep_until(
      std::chrono::sys_seconds(std::chrono::seconds(fire_time.seconds())) +
      std::chrono::nanoseconds(fire_time.nanos()));
  for (int run = 0; run < 2; ++run, server_.Kill()) {
    Restart();
    Ctl({"resolve", "late", "yes"});
    EXPECT_EQ(client_.Call(&Stub::Get, "id: 'won'")->promise().decided_by(), "approval");
    EXPECT_EQ(client_.Call(&Stub::Get, "id: 'lost'")->promise().decided_by(), "timer");
  }
}

TEST_F(CrashTest, ARepeatIsStillKnownAfterAKill) {
  Ctl({"create", "a", "--timeout", "1h", "--key", "k"});
  Ctl({"resolve", "a", "first"});
  const std::string before = Ctl({"get", "a", "--json"});
  server_.Kill();
  Restart();
  EXPECT_THAT(Ctl({"create", "a", "--timeout", "1h", "--key", "k", "--json"}),
              HasSubstr(R"("result":"duplicate")"));
  EXPECT_THAT(Ctl({"resolve", "a", "first", "--json"}), HasSubstr(R"("result":"duplicate")"));
  const Finished rival = server_.Ctl({"resolve", "a", "second"});
  EXPECT_EQ(rival.exit_code, 4);
  EXPECT_THAT(rival.err, HasSubstr("first"));
  EXPECT_EQ(Ctl({"get", "a", "--json"}), before);
}

TEST_F(CrashTest, AWatchNoticesAFrozenServerAndResumesWithNoGap) {
  const Process watch = server_.StartCtl({"watch", "--json", "--after", "0", "--count", "3"});
  Ctl({"resolve", "a", "--create"});
  ASSERT_TRUE(watch.AwaitOutput("\"a\""));
  server_.Freeze();
  // It gives up on a server whose sockets stay open, as the watch must.
  EXPECT_EQ(server_.Ctl({"get", "a"}).exit_code, 6);
  server_.Thaw();
  client_.ResolveMany("b", 2);
  EXPECT_EQ(watch.Wait(), 0) << watch.err();
  EXPECT_THAT(RevisionsIn(watch.out()), testing::ElementsAre(1, 2, 3));
}

}  // namespace
}  // namespace promised::test
