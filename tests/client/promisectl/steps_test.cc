#include <csignal>
#include <filesystem>
#include <fstream>

#include "tests/client/promisectl/ctl_fixture.h"

namespace promised::test {
namespace {

// Starts a grandchild, names it on standard error, and stays.
constexpr char kLingers[] = "sleep 600 & echo \"$! is up\" >&2; wait";

class StepCommandsTest : public CtlFixture {
 protected:
  // Whether the grandchild of kLingers goes. Its new parent may never reap it.
  static bool GrandchildEnds(const Process& process) {
    const std::string path = "/proc/" + std::to_string(std::stoi(process.err())) + "/stat";
    return Eventually([&] {
      std::string stat;
      return !std::getline(std::ifstream(path), stat) || stat.find(") Z") != std::string::npos;
    });
  }
};

TEST_F(StepCommandsTest, AChainRunsThroughWorkersThatGetTheInputAndTheEnvironment) {
  const Process shout = Start({"work", "shout"}, "tr a-z A-Z");
  const Process fail = Start({"work", "fail"}, "cat >&2; exit 3");
  const Process mend = Start(
      {"work", "mend"},
      "echo $PROMISED_ID $PROMISED_ATTEMPT $PROMISED_SOURCE_STATE $PROMISED_SOURCE_CAUSE; cat");
  EXPECT_EQ(Ok({"submit", "shout", "$(hi)", "--id", "a"}), "a\n");
  Ok({"then", "a", "--queue", "fail", "--id", "b"});
  Ok({"catch", "b", "--queue", "mend", "--id", "c"});
  EXPECT_EQ(Ok({"finally", "c", "--queue", "shout", "--wait"}),
            "c 1 rejected rejected\nexit status 3: $(HI)");
  EXPECT_THAT(fail.err(), HasSubstr("promisectl: \"b\", attempt 1: exit status 3"));
}

TEST_F(StepCommandsTest, AWorkerWithACountRunsThatManyAndLeasesNoMore) {
  for (const char* id : {"a", "b", "c"}) Ok({"submit", "q", "--id", id});
  Ok({"queue", "set", "q", "--rate", "3/1h"});
  Ok({"work", "q", "--count", "2", "--concurrency", "3", "--", "true"});
  EXPECT_THAT(Json("b"), HasSubstr("fulfilled"));
  EXPECT_THAT(Json("c"), HasSubstr(R"("stage":"queued","task_queue":"q","attempts":0)"));
  Ok({"work", "q", "--count", "1", "--", "true"});
}

TEST_F(StepCommandsTest, ACommandThatHangsAfterItsAnswerIsStoppedAtTheAttemptsTimeout) {
  Ok({"submit", "q", "--id", "s", "--attempt-timeout", "2s"});
  Ok({"work", "q", "--count", "1", "--", "sh", "-c",
      std::string(kCtlProgram) + " complete --postpone 1h; sleep 600"});
}

TEST_F(StepCommandsTest, ExitSeventyFiveRetriesAndShowsAsTheLastFailure) {
  const Process worker =
      Start({"work", "q"}, "[ $PROMISED_ATTEMPT = 2 ] || { echo busy >&2; exit 75; }");
  Ok({"submit", "q", "--id", "s", "--wait"});
  EXPECT_THAT(
      Json("s"),
      HasSubstr(
          R"("attempts":2,"max_attempts":5,"lease":"30s","last_failure":"exit status 75: busy")"));
  EXPECT_THAT(Ok({"get", "s"}), AllOf(HasSubstr("attempts    2 of 5\n"), HasSubstr("75: busy\n")));
  ExpectFailure({"submit", "q", "--attempts", "1", "--wait"}, 1, "(abandoned): attempt 1 of 1");
}

TEST_F(StepCommandsTest, RetryOnNamesTheFailuresThatAreTriedAgain) {
  const std::string fails_once = "[ $PROMISED_ATTEMPT = 2 ] || eval \"$(cat)\"";
  const Process some = Start({"work", "some", "--retry-on", "3,signal"}, fails_once);
  const Process any = Start({"work", "any", "--retry-on", "any"}, fails_once);
  for (const char* failure : {"exit 3", "exit 75", "kill -9 $$"}) {
    Ok({"submit", "some", failure, "--backoff", "0s", "--wait"});
  }
  ExpectFailure({"submit", "some", "exit 4", "--wait"}, 1, "exit status 4");
  Ok({"submit", "any", "exit 4", "--backoff", "0s", "--wait"});
}

TEST_F(StepCommandsTest, ACommandGetsTheContextOfItsTask) {
  const Process worker = Start(
      {"work", "q"}, "echo $PROMISED_PARENT $PROMISED_SOURCE $PROMISED_DECIDED_BY $PROMISED_TAGS");
  Ok({"resolve", "winner", "--create"});
  Ok({"race", "winner", "--id", "r"});
  EXPECT_EQ(Ok({"then", "r", "--queue", "q", "--parent", "p", "--create", "--tag", "a=\"1\"",
                "--tag", "b=2", "--wait"}),
            R"(p r winner {"a":"\"1\"","b":"2"})"
            "\n");
}

TEST_F(StepCommandsTest, ACommandGetsTheTraceOfItsTaskAndNeverThatOfItsWorker) {
  const std::string parent = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
  const auto submit = [&](const std::string& id, const std::string& trace) {
    Ok({"apply", "-"}, R"({"op":"submit","queue":"q","id":")" + id + '"' + trace + "}");
  };
  submit("both", R"(,"tracestate":"a=$(1), b=2","traceparent":")" + parent + '"');
  submit("parent", R"(,"traceparent":")" + parent + '"');
  submit("none", "");
  const Finished run = Shell(R"(export TRACEPARENT=ours TRACESTATE=ours=1
      show='printf "%s|%s" "${TRACEPARENT-unset}" "${TRACESTATE-unset}"'
      promisectl work q --count 3 -- sh -c "$show" && promisectl exec own -- sh -c "$show")");
  ASSERT_EQ(run.exit_code, 0) << run.err;
  EXPECT_EQ(Ok({"wait", "both"}), parent + "|a=$(1), b=2");
  EXPECT_EQ(Ok({"wait", "parent"}), parent + "|unset");
  EXPECT_EQ(Ok({"wait", "none"}), "unset|unset");
  // What `exec` runs is part of its caller's work.
  EXPECT_EQ(Ok({"wait", "own"}), "ours|ours=1");
}

TEST_F(StepCommandsTest, AnAttemptTimeoutStopsTheCommandAndShowsInTheHistory) {
  const Process worker = Start({"work", "q", "--name", "ann"}, kLingers);
  Ok({"submit", "q", "box 7", "--id", "s", "--attempt-timeout", "500ms", "--attempts", "1",
      "--hold"});
  ASSERT_TRUE(worker.AwaitError("the attempt timed out"));
  EXPECT_TRUE(GrandchildEnds(worker));
  ASSERT_TRUE(AwaitStage("s", "held"));
  EXPECT_THAT(Ok({"get", "s"}),
              AllOf(HasSubstr("input       \"box 7\"\n"), HasSubstr("stage       held\n"),
                    HasSubstr("time limit  500ms\n"), HasSubstr(" on ann, failed after ")));
  EXPECT_THAT(Ok({"explain", "s"}),
              AllOf(HasSubstr("held in q, attempt 1 of 1"), HasSubstr("1 held")));
}

TEST_F(StepCommandsTest, LargeInputAndOutputNeverDeadlock) {
  const std::string large(8 << 20, '\xff');
  const Process copies = Start({"work", "copies"}, "cat");
  const Process deaf = Start({"work", "deaf"}, "head -c 300000 /dev/zero | tee /dev/stderr");
  const Process endless = Start({"work", "endless"}, "yes");
  EXPECT_TRUE(Ok({"submit", "copies", "--file", "-", "--wait"}, large) == large);
  EXPECT_EQ(Ok({"submit", "deaf", "--file", "-", "--wait"}, large).size(), 300000U);
  ExpectFailure({"submit", "endless", "--wait"}, 1, "output is longer than the limit of 8388608");
}

TEST_F(StepCommandsTest, OutputThatComesAfterTheExitIsPartOfTheValueOrFailsIt) {
  EXPECT_EQ(Start({"exec", "late"}, "(sleep 0.2; printf b) & printf a").Wait(), 0);
  EXPECT_EQ(Ok({"wait", "late"}), "ab");
  EXPECT_EQ(Start({"exec", "daemon"}, "sleep 600 >/dev/null & printf a").Wait(), 0);
  ExpectFailure({"exec", "open", "--", "sh", "-c", "sleep 600 & printf a"}, 1,
                "kept its standard output open");
}

TEST_F(StepCommandsTest, AProgramThatCannotStartEndsTheWorkerAndSparesTheQueue) {
  for (const char* id : {"a", "b"}) Ok({"submit", "q", "--id", id});
  const std::pair<const char*, const char*> scripts[] = {{"echo hi\n", "has no #! line"},
                                                         {"#!/bin/sh\r\n", "CRLF"}};
  for (const auto& [text, message] : scripts) {
    const std::string script = folder_.Write("script", text);
    std::filesystem::permissions(script, std::filesystem::perms::owner_all);
    ExpectFailure({"work", "q", "--", script}, 2, message);
  }
  for (const char* id : {"a", "b"}) {
    EXPECT_THAT(Json(id), AllOf(HasSubstr(R"("stage":"queued")"), HasSubstr(R"("attempts":0)")));
  }
}

TEST_F(StepCommandsTest, WorkMakesRoomForItsFilesOrRefusesTheConcurrency) {
  const Finished run = Shell(R"(ulimit -Sn 40
      for i in $(seq 30); do echo '{"op":"submit","id":"'$i'","queue":"q","attempts":1}'; done |
        promisectl apply - >/dev/null
      promisectl work q --concurrency 30 -- sh -c '
        touch $PROMISED_ID; until [ $(ls | wc -l) = 30 ]; do sleep 0.1; done; ulimit -n' &
      promisectl all $(seq 30) --wait; kill $!
      ulimit -n 100; promisectl work q --concurrency 30 -- true)");
  EXPECT_THAT(run.out, StartsWith(R"(["40\n","40\n")"));
  EXPECT_EQ(run.exit_code, 2);
  EXPECT_THAT(run.err, HasSubstr("needs 154 open files, and the limit is 100"));
}

TEST_F(StepCommandsTest, ASignalToTheCommandRejectsUnlessTheWorkerIsDrainingToo) {
  const Process worker =
      Start({"work", "q"}, "[ $PROMISED_ID = alone ] || kill $PPID; sleep 0.3; kill $$");
  ExpectFailure({"submit", "q", "--id", "alone", "--wait"}, 1, "killed by signal 15");
  Ok({"submit", "q", "--id", "both"});
  EXPECT_EQ(worker.Wait(), 0);
  EXPECT_THAT(Json("both"), HasSubstr(R"("stage":"queued")"));
}

TEST_F(StepCommandsTest, ACommandIsStoppedEvenIfNobodyReadsStandardError) {
  Ok({"submit", "q", "--id", "s"});
  const Finished run = Shell(R"(mkfifo log; exec 3<>log
      promisectl work q -- sh -c 'echo $$ >pid; exec yes >&2' 2>log &
      until [ -s pid ]; do sleep 0.05; done
      promisectl cancel s
      while kill -0 $(cat pid) 2>/dev/null; do sleep 0.05; done
      kill -9 $!)");
  EXPECT_EQ(run.exit_code, 0) << run.err;
}

TEST_F(StepCommandsTest, BadUsageIsRefusedBeforeAnythingIsLeasedOrMade) {
  Ok({"submit", "q", "--id", "s"});
  const std::pair<Words, const char*> cases[] = {
      {{"work", "q", "--", "no-such-program"}, "cannot run \"no-such-program\""},
      {{"work", "q", "--", folder_.path()}, "not an executable file"},
      {{"work", "q"}, "too few arguments"},
      {{"work", "a/b", "--", "true"}, "A-Z a-z 0-9"},
      {{"work", "q", "--concurrency", "0", "--", "true"}, "not from 1 to 1000"},
      {{"exec", "e", "--", "./missing"}, "no such file"},
      {{"exec", "s", "--", "true"}, "is a step"},
      {{"catch", "s"}, "needs a queue"},
      {{"then", "s", "--queue", ""}, "--queue is empty"},
      {{"submit", "q", "--attempts", "0"}, "--attempts: 0 is not from 1"},
      {{"work", "q", "--retry-on", "1,256", "--", "true"}, "\"256\" is not an exit status"},
      {{"work", "q", "--retry-on", "", "--", "true"}, "--retry-on"},
      {{"work", "q", "--name", std::string(129, 'x'), "--", "true"}, "the limit is 128"},
      {{"submit", "q", "--attempt-timeout", "1ms"}, "attempt_timeout"},
      {{"submit", "q", "--backoff", "2s", "--max-backoff", "1s"}, "longer than max_backoff"},
      {{"submit", "q", "--after", "1s", "--at", "2030-01-01T00:00:00Z"}, "not both"},
      {{"exec", "e", "--no-capture", "--type", "json", "--", "true"}, "not both"},
      {{"exec", "e", "--timeout", "1h", "--heartbeat", "1ms", "--", "true"}, "interval"},
      {{"submit", "q", "--lease", "1ms"}, "lease"}};
  for (const auto& [words, message] : cases) ExpectFailure(words, 2, message);
  EXPECT_THAT(Ok({"work", "--help"}), HasSubstr("work QUEUE [FLAGS] -- COMMAND...\n"));
  EXPECT_THAT(Json("s"), HasSubstr(R"("attempts":0)"));
  EXPECT_EQ(Lines(Ok({"list", "--json"})).size(), 1U);
}

TEST_F(StepCommandsTest, AQueueWithNoWorkerShowsEverywhere) {
  Ok({"submit", "q", "--id", "s"});
  Ok({"then", "s", "--queue", "r", "--id", "t"});
  const std::string depths = "q: 1 queued, 0 leased, 0 backing off, no worker\n";
  EXPECT_THAT(Ok({"explain", "t"}), AllOf(StartsWith("t  then, pending: after \"s\"\n  waits for s "
                                                     " submit, pending: queued in q, no worker\n"),
                                          HasSubstr(depths)));
  EXPECT_THAT(Ok({"get", "s"}), HasSubstr(depths));
  EXPECT_THAT(Ok({"status"}), HasSubstr(depths));
  EXPECT_THAT(
      Ok({"status", "--json"}),
      HasSubstr(
          R"("queues":[{"name":"q","queued":1,"leased":0,"backing_off":0,"idle_workers":0}])"));
  const Process worker = Start({"work", "q"}, kLingers);
  ASSERT_TRUE(worker.AwaitError("is up"));
  EXPECT_THAT(Ok({"explain", "t"}),
              AllOf(HasSubstr("leased in q, attempt 1 of 5"), Not(HasSubstr("no worker"))));
}

TEST_F(StepCommandsTest, WorkFinishesItsTasksOnSigtermAndTakesNoMore) {
  for (const char* id : {"a", "b", "c"}) Ok({"submit", "q", id, "--id", id});
  const Process worker = Start({"work", "q", "--concurrency", "2"},
                               "echo up >&2; until [ -e go ]; do sleep 0.02; done; cat");
  ASSERT_TRUE(worker.AwaitError("up"));
  worker.Signal(SIGTERM);
  ASSERT_TRUE(worker.AwaitError("finishing"));
  folder_.Write("go", "");
  EXPECT_EQ(worker.Wait(), 0);
  EXPECT_EQ(Ok({"wait", "a"}) + Ok({"wait", "b"}), "ab");
  EXPECT_THAT(Json("c"), HasSubstr(R"("attempts":0)"));
}

TEST_F(StepCommandsTest, ASecondSignalStopsTheChildrenAndHandsTheirTasksBack) {
  Ok({"submit", "q", "--id", "s"});
  const Process worker = Start({"work", "q"}, kLingers);
  ASSERT_TRUE(worker.AwaitError("is up"));
  worker.Signal(SIGTERM);
  ASSERT_TRUE(worker.AwaitError("finishing"));
  worker.Signal(SIGINT);
  EXPECT_EQ(worker.Wait(), 0);
  EXPECT_TRUE(GrandchildEnds(worker));
  EXPECT_THAT(Json("s"), AllOf(HasSubstr(R"("stage":"queued")"), HasSubstr(R"("attempts":0)")));
}

TEST_F(StepCommandsTest, TheGroupOfAWithdrawnTaskIsKilledEvenIfItIgnoresSigterm) {
  Ok({"submit", "q", "--id", "s", "--lease", "1h"});
  const Process worker = Start(
      {"work", "q"}, std::string("[ $PROMISED_ID = s ] || exit 0; trap '' TERM; ") + kLingers);
  ASSERT_TRUE(worker.AwaitError("is up"));
  Ok({"cancel", "s"});
  EXPECT_TRUE(GrandchildEnds(worker));
  Ok({"submit", "q", "--wait"});
  EXPECT_TRUE(worker.AwaitError("the task was withdrawn"));
}

TEST_F(StepCommandsTest, GrandchildrenDieWithAKilledWorker) {
  Ok({"submit", "q"});
  const Process worker = Start({"work", "q"}, kLingers);
  ASSERT_TRUE(worker.AwaitError("is up"));
  worker.Signal(SIGKILL);
  EXPECT_TRUE(GrandchildEnds(worker));
}

TEST_F(StepCommandsTest, ExecSettlesWithTheOutputOrTheFailureAndNeverRunsAgain) {
  Ok({"exec", "good", "--type", "json", "--", "cat"}, "[1]");
  EXPECT_THAT(Json("good"), HasSubstr(R"("value":[1])"));
  EXPECT_EQ(Start({"exec", "bad"}, "echo oops >&2; exit 75").Wait(), 1);
  EXPECT_THAT(Json("bad"), HasSubstr(R"("reason":"exit status 75: oops")"));
  ExpectFailure({"exec", "garbled", "--type", "json", "--", "echo", "{"}, 1, "invalid JSON");
  EXPECT_EQ(Start({"exec", "good"}, "touch ran").Wait(), 0);
  EXPECT_EQ(Start({"exec", "bad"}, "touch ran").Wait(), 1);
  EXPECT_FALSE(std::filesystem::exists(folder_.PathOf("ran")));
}

TEST_F(StepCommandsTest, ExecStopsItsCommandOnACancellationOrASignal) {
  const Process cancelled = Start({"exec", "a", "--heartbeat", "1h"}, kLingers);
  const Process signalled = Start({"exec", "b"}, kLingers);
  ASSERT_TRUE(cancelled.AwaitError("is up"));
  ASSERT_TRUE(signalled.AwaitError("is up"));
  Ok({"cancel", "a"});
  signalled.Signal(SIGTERM);
  for (const Process* process : {&cancelled, &signalled}) {
    EXPECT_EQ(process->Wait(), process == &cancelled ? 1 : 128 + SIGTERM);
    EXPECT_TRUE(GrandchildEnds(*process));
  }
  EXPECT_THAT(cancelled.err(), HasSubstr("\"a\" was rejected (cancelled)"));
  ExpectFailure({"wait", "b"}, 1, "got a signal");
}

TEST_F(StepCommandsTest, AHeartbeatIsAppliedUntilTheDeferredIsAbandoned) {
  Ok({"create", "slow", "--heartbeat", "1h"});
  EXPECT_EQ(Ok({"heartbeat", "slow"}), "");
  EXPECT_THAT(Ok({"apply", "-"}, R"({"op":"heartbeat","id":"slow"})"),
              AllOf(HasSubstr(R"("result":"applied")"), HasSubstr(R"("heartbeat":"1h")")));
  ExpectFailure({"create", "fast", "--heartbeat", "100ms", "--wait"}, 1, "(abandoned)");
  ExpectFailure({"heartbeat", "fast"}, 4, "abandoned");
  ExpectFailure({"heartbeat", "nobody"}, 3, "nobody");
}

TEST_F(StepCommandsTest, TheWordCountExampleAddsUpOrCatchesAFailure) {
  const std::string example = "'" PROMISED_SOURCE_DIR "/client/cpp/examples/word_count.sh' ";
  folder_.Write("a", "one two\n");
  folder_.Write("b c", "three four five\n");
  const Finished counted = Shell(example + "a 'b c'");
  EXPECT_EQ(counted.exit_code, 0) << counted.err;
  EXPECT_EQ(counted.out, "5 words\n");
  EXPECT_THAT(Shell(example + "a gone").out, AllOf(StartsWith("no total: "), HasSubstr("gone")));
}

}  // namespace
}  // namespace promised::test
