#include <chrono>
#include <csignal>
#include <map>
#include <thread>

#include "absl/strings/str_cat.h"
#include "absl/strings/substitute.h"
#include "tests/e2e/e2e_fixture.h"

namespace promised::test {
namespace {

class StepFaultsTest : public EndToEndTest {
 protected:
  // Runs `promisectl WORDS -- sh -c SCRIPT` in `folder_`.
  Process Start(std::vector<std::string> words, const std::string& script) const {
    words.insert(words.end(), {"--retry-for", "1m", "--", "sh", "-c", script});
    return server_.StartCtl(words, {.working_folder = folder_.path()});
  }

  std::string Json(const std::string& id) { return Ctl({"get", id, "--json"}); }

  // A script that says that it is up, and prints `value` once the file of that name exists.
  static std::string Gated(const std::string& value) {
    return absl::Substitute("echo up >&2; until [ -e $0 ]; do sleep 0.05; done; printf $0", value);
  }

  TempFolder folder_;
};

TEST_F(StepFaultsTest, AThousandChainsSettleOnceEachWhileWorkersAndTheServerAreKilled) {
  constexpr int kWaves = 5;
  constexpr int kChainsInAWave = 200;
  constexpr std::size_t kSteps = std::size_t{3} * kWaves * kChainsInAWave;
  const auto start_worker = [&](std::size_t i) {
    const std::string queue(1, "abc"[i % 3]);
    // One task in each wave also kills its worker, so that some die with a task in hand.
    return Start(
        {"work", queue, "--concurrency", "2"},
        "case $PROMISED_ID:$PROMISED_ATTEMPT in b/*[13579]00:1) kill -9 $PPID; exit; esac; "
        "read -r x; printf %s \"$x\"" +
            queue);
  };
  std::vector<Process> workers;
  while (workers.size() < 6) workers.push_back(start_worker(workers.size()));

  const auto replace_the_dead = [&] {
    for (std::size_t i = 0; i < workers.size(); ++i) {
      if (!workers[i].running()) workers[i] = start_worker(i);
    }
    return client_.Status();
  };

  std::map<std::string, std::string> expected;
  for (int wave = 0; wave < kWaves; ++wave) {
    std::string operations;
    for (int i = wave * kChainsInAWave; i < (wave + 1) * kChainsInAWave; ++i) {
      absl::SubstituteAndAppend(&operations, R"(
        {"op":"submit","id":"a/$0","value":"$0","queue":"a",$1}
        {"op":"then","id":"b/$0","source":"a/$0","queue":"b",$1}
        {"op":"then","id":"c/$0","source":"b/$0","queue":"c",$1})",
                                i, R"("lease":"1s","attempts":100)");
      expected[absl::StrCat("a/", i)] = absl::StrCat(i, "a");
      expected[absl::StrCat("b/", i)] = absl::StrCat(i, "ab");
      expected[absl::StrCat("c/", i)] = absl::StrCat(i, "abc");
    }
    const std::uint64_t well_begun = 3 * wave * kChainsInAWave + 50;
    ASSERT_EQ(server_.Ctl({"apply", "-"}, operations).exit_code, 0);
    ASSERT_TRUE(Eventually([&] { return replace_the_dead().revision() >= well_begun; }));
    for (std::size_t i = wave % 2; i < workers.size(); i += 2) {
      workers[i].Signal(SIGKILL);
      workers[i] = start_worker(i);
    }
    if (wave % 2 == 1) {
      server_.Kill();
      Restart();
    }
  }

  ASSERT_TRUE(Eventually([&] { return replace_the_dead().pending() == 0; }, 3 * kPatience));
  EXPECT_EQ(client_.Status().revision(), kSteps);
  std::map<std::string, std::string> settled;
  int repeated = 0;
  for (const v1::Promise& step :
       client_.Watch(Text<v1::WatchRequest>("after_revision: 0")).Read(kSteps)) {
    EXPECT_TRUE(settled.emplace(step.id(), step.value().text()).second) << step.id();
    repeated += step.step().attempts() > 1 ? 1 : 0;
  }
  EXPECT_EQ(settled, expected);
  EXPECT_GE(repeated, kWaves);
}

TEST_F(StepFaultsTest, AWorkerPausedPastItsLeaseCannotSettleOnceAnotherHoldsTheTask) {
  Ctl({"submit", "q", "--id", "s", "--lease", "2s", "--attempts", "100"});
  const Process paused = Start({"work", "q"}, "echo $PROMISED_LEASE_TOKEN >&2; " + Gated("stale"));
  ASSERT_TRUE(paused.AwaitError("up"));
  paused.Freeze();
  folder_.Write("stale", "");
  const Process other = Start({"work", "q"}, Gated("fresh"));
  ASSERT_TRUE(other.AwaitError("up"));

  // It exits only once its answer has been dealt with.
  paused.Signal(SIGTERM);
  paused.Thaw();
  EXPECT_EQ(paused.Wait(), 0);
  // It may have learnt in time not to answer, so its answer is also sent here.
  const std::string stale =
      absl::StrCat("id: 's' value {} lease_token: ", std::stoull(paused.err()));
  EXPECT_EQ(client_.Call(&Stub::Complete, stale).value().result(), v1::WRITE_RESULT_CONFLICT);
  EXPECT_THAT(Json("s"), HasSubstr(R"("state":"pending")"));
  folder_.Write("fresh", "");
  EXPECT_EQ(Ctl({"wait", "s"}), "fresh");
}

TEST_F(StepFaultsTest, ATaskThatKillsEveryWorkerIsAbandonedAndDoesNotBlockItsQueue) {
  const std::string script = "[ $PROMISED_ID != poison ] || kill -9 $PPID; cat";
  Ctl({"submit", "q", "--id", "poison", "--lease", "1s", "--attempts", "3"});
  Ctl({"submit", "q", "fine", "--id", "behind"});
  Process worker = Start({"work", "q"}, script);
  ASSERT_TRUE(Eventually([&] {
    if (!worker.running()) worker = Start({"work", "q"}, script);
    return client_.Status().pending() == 0;
  }));
  EXPECT_THAT(Json("poison"),
              HasSubstr(R"("reason":"attempt 3 of 3: the lease lapsed","cause":"abandoned")"));
  EXPECT_THAT(Json("behind"),
              testing::AllOf(HasSubstr(R"("value":"fine")"), HasSubstr(R"("revision":1,)")));
}

TEST_F(StepFaultsTest, ARestartAloneAbandonsNeitherALiveExecNorALiveLease) {
  Ctl({"submit", "q", "--id", "step", "--lease", "3s", "--attempts", "1"});
  const Process worker = Start({"work", "q"}, Gated("done"));
  const Process exec = Start({"exec", "job", "--heartbeat", "3s"}, Gated("done"));
  ASSERT_TRUE(worker.AwaitError("up"));
  ASSERT_TRUE(exec.AwaitError("up"));
  Ctl({"create", "silent", "--heartbeat", "3100ms"});
  server_.Kill();
  std::this_thread::sleep_for(std::chrono::milliseconds(3200));
  Restart();

  // By the time this goes, only heartbeats sent since the restart can have kept the others.
  EXPECT_THAT(server_.Ctl({"wait", "silent"}).err, HasSubstr("abandoned"));
  folder_.Write("done", "");
  EXPECT_EQ(Ctl({"all", "step", "job", "--wait"}), "[\"done\",\"done\"]\n");
  EXPECT_EQ(exec.Wait(), 0);
}

TEST_F(StepFaultsTest, AnswersGivenDuringAnOutageOutlastIt) {
  Ctl({"submit", "q", "--id", "step", "--attempts", "1"});
  const std::string script = Gated("done") + "; echo over >&2";
  const ProcessOptions options = {.working_folder = folder_.path()};
  const Process worker =
      server_.StartCtl({"work", "q", "--retry-for", "0s", "--", "sh", "-c", script}, options);
  const Process exec =
      server_.StartCtl({"exec", "job", "--retry-for", "0s", "--", "sh", "-c", script}, options);
  ASSERT_TRUE(worker.AwaitError("up"));
  ASSERT_TRUE(exec.AwaitError("up"));
  server_.Kill();
  folder_.Write("done", "");
  ASSERT_TRUE(worker.AwaitError("over"));
  ASSERT_TRUE(exec.AwaitError("over"));
  Restart();
  EXPECT_EQ(Ctl({"all", "step", "job", "--wait"}), "[\"done\",\"done\"]\n");
}

TEST_F(StepFaultsTest, AKilledExecAbandonsItsPromiseAndItsJoins) {
  Ctl({"create", "job"});
  Ctl({"all", "job", "other", "--create", "--id", "join"});
  const Process exec = Start({"exec", "job", "--heartbeat", "1s"}, Gated("never"));
  ASSERT_TRUE(exec.AwaitError("up"));
  exec.Signal(SIGKILL);
  const Finished wait = server_.Ctl({"wait", "join"});
  EXPECT_EQ(wait.exit_code, 1);
  EXPECT_THAT(wait.err, HasSubstr(R"("join" was rejected (abandoned) at "job")"));
}

}  // namespace
}  // namespace promised::test
