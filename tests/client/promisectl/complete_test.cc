#include <csignal>

#include "tests/client/promisectl/ctl_fixture.h"

namespace promised::test {
namespace {

using CompleteCommandTest = CtlFixture;

TEST_F(CompleteCommandTest, TheCommandIsLeftToEndAndItsOwnEndIsNoAnswer) {
  const Process worker = Start({"work", "q", "--concurrency", "2"}, R"(
      [ $PROMISED_ID = s ] || { echo up >&2; exec sleep 600; }
      promisectl complete '{"n":1}' --type json
      until [ -e go ]; do sleep 0.02; done
      promisectl complete again 2>/dev/null; echo "ended with $?" >&2; exit 3)");
  EXPECT_EQ(Ok({"submit", "q", "--id", "s", "--lease", "100ms", "--wait"}), R"({"n":1})");
  // By the time that a later task has been withdrawn, the first one has been too.
  Ok({"submit", "q", "--id", "later"});
  ASSERT_TRUE(worker.AwaitError("up"));
  Ok({"cancel", "later"});
  ASSERT_TRUE(worker.AwaitError("\"later\", attempt 1: the task was withdrawn"));
  folder_.Write("go", "");
  ASSERT_TRUE(worker.AwaitError("ended with 4"));
  worker.Signal(SIGTERM);
  EXPECT_EQ(worker.Wait(), 0);
  EXPECT_THAT(worker.err(), Not(HasSubstr("\"s\"")));
}

TEST_F(CompleteCommandTest, EachAnswerHasAFlag) {
  const Process worker = Start({"work", "q"}, "promisectl complete $(cat); echo ignored");
  ExpectFailure({"submit", "q", "--wait", "--", "--reject no"}, 1, "was rejected: no");
  Ok({"resolve", "other", "adopted", "--create"});
  EXPECT_EQ(Ok({"submit", "q", "--wait", "--", "--from other"}), "adopted");
  for (const auto& [stage, flags] :
       {std::pair("delayed", "--postpone 1h"), std::pair("backing-off", "--retry busy --after 1h"),
        std::pair("suspended", "--suspend a b --suspend c --create")}) {
    Ok({"submit", "q", "--id", stage, "--", flags});
    EXPECT_TRUE(AwaitStage(stage, stage));
  }
  EXPECT_THAT(Ok({"get", "suspended"}), HasSubstr("waits for   any of 3 promises\n"));
  EXPECT_THAT(Ok({"status"}), HasSubstr("1 backing off, 1 delayed, 1 suspended"));
}

TEST_F(CompleteCommandTest, AnAnswerThatIsRefusedLeavesTheTaskWithItsCommand) {
  const Process worker = Start({"work", "q"}, "promisectl complete --from nobody; printf $?");
  EXPECT_EQ(Ok({"submit", "q", "--wait"}), "3");
}

TEST_F(CompleteCommandTest, TheLeaseTokenFencesWritesAndAnswersFromOutside) {
  Ok({"submit", "q", "--id", "s"});
  const Process worker = Start({"work", "q"}, "echo $PROMISED_LEASE_TOKEN is up >&2; sleep 600");
  ASSERT_TRUE(worker.AwaitError("is up"));
  const std::string token = std::to_string(std::stoull(worker.err()));
  Ok({"create", "s/a", "--parent", "s", "--lease-token", token});
  Ok({"exec", "s/e", "--parent", "s", "--lease-token", token, "--", "true"});
  Ok({"complete", "--id", "s", "--lease-token", token, "done"});
  for (Words words : std::vector<Words>{
           {"create", "s/b"}, {"resolve", "s/a"}, {"cancel", "s/a"}, {"exec", "s/f", "true"}}) {
    words.insert(words.end(), {"--parent", "s", "--lease-token", token});
    ExpectFailure(words, 4, "does not hold the task of \"s\"");
  }
  ExpectFailure({"complete", "--id", "s", "--lease-token", token, "late"}, 4,
                "the step is fulfilled: \"done\"");
}

TEST_F(CompleteCommandTest, BadUsageIsRefused) {
  ExpectFailure({"complete", "x"}, 2, "PROMISED_ID is not set");
  ExpectFailure({"complete", "x", "--id", "s"}, 2, "or give --lease-token");
  const std::pair<Words, const char*> cases[] = {
      {{"a", "b"}, "one answer"},
      {{"a", "--reject", "b"}, "one answer"},
      {{"a", "--postpone", "1s"}, "take the place of a value"},
      {{"--from", "a", "--postpone", "1s"}, "not both"},
      {{"--postpone", "soon"}, "--postpone: "},
      {{"--after", "1s"}, "needs --retry"},
      {{"--suspend", "s"}, "cannot wait for itself"}};
  for (const auto& [flags, message] : cases) {
    Words words = {"complete", "--id", "s", "--lease-token", "1"};
    words.insert(words.end(), flags.begin(), flags.end());
    ExpectFailure(words, 2, message);
  }
}

}  // namespace
}  // namespace promised::test
