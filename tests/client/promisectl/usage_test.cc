#include "tests/client/promisectl/ctl_fixture.h"

namespace promised::test {
namespace {

using UsageTest = CtlFixture;

TEST_F(UsageTest, EveryCommandIsListedAndHasHelpWithAnExample) {
  const std::string overall = Ok({"--help"});
  for (const std::string name :
       {"create",   "timer",     "all",       "race",   "any",   "all-settled", "some",
        "resolve",  "reject",    "cancel",    "wait",   "get",   "list",        "watch",
        "status",   "explain",   "apply",     "then",   "catch", "finally",     "submit",
        "work",     "exec",      "heartbeat", "export", "retry", "delete",      "complete",
        "queue",    "namespace", "journal",   "move",   "send",  "read",        "stream-url",
        "schedule", "advance"}) {
    EXPECT_THAT(overall, HasSubstr("\n  " + name + " "));
    const std::string help = Ok({name, "--help"});
    EXPECT_THAT(help.substr(help.find("\nExample:\n")), HasSubstr("promisectl " + name));
  }
  EXPECT_EQ(Ok({"help", "get"}), Ok({"get", "-h"}));
  EXPECT_THAT(Ok({"--version"}), testing::MatchesRegex("promisectl [0-9]+\\.[0-9]+\\.[0-9]+\n"));
}

TEST_F(UsageTest, BadUsageExitsWithTwoAndSaysWhatToDo) {
  const std::pair<Words, const char*> cases[] = {
      {{}, "no command"},
      {{"make"}, "unknown command \"make\""},
      {{"get"}, "too few arguments for promisectl get ID"},
      {{"get", "a", "b"}, "unexpected argument \"b\""},
      {{"get", "a", "--jsn"}, "unknown flag \"--jsn\""},
      {{"get", ""}, "id is empty"},
      {{"get", "a", "-n", "a/b"}, "A-Z a-z 0-9"},
      {{"get", "a", "-n", ""}, "--namespace is empty"},
      {{"create", ""}, "id is empty"},
      {{"create", std::string(513, 'x')}, "the limit is 512"},
      {{"create", "--timeout"}, "--timeout"},
      {{"create", "--timeout", "30"}, "--timeout: \"30\" is not a duration: add a unit, as in 30s"},
      {{"create", "--timeout", "1s", "--timeout", "2s"}, "--timeout comes twice"},
      {{"create", "--timeout", "1s", "--deadline", "2030-01-01T00:00:00Z"}, "not both"},
      {{"create", "--deadline", "2030-01-01T00:00:00"}, "\"2030-01-01T00:00:00Z\""},
      {{"create", "--tag", "team"}, "team=pay"},
      {{"create", "--tag", "a=1", "--tag", "a=2"}, "two values"},
      {{"timer"}, "needs --after"},
      {{"race"}, "at least one input"},
      {{"some", "a", "b"}, "the count K"},
      {{"some", "4294967296", "a"}, "too large"},
      {{"resolve", "a", "{", "--type", "json"}, "invalid JSON"},
      {{"resolve", "a", "--type", "json"}, "needs a value"},
      {{"resolve", "a", "x", "--from", "b"}, "takes the place"},
      {{"resolve", "a", "x", "--file", "-"}, "not both"},
      {{"resolve", "a", "--file", folder_.PathOf("none")}, "No such file"},
      {{"apply", folder_.path()}, "Is a directory"},
      {{"list", "--state", "done"}, "pending, fulfilled or rejected"},
      {{"list", "--stage", "stuck"}, "--stage: \"stuck\" is not a stage"},
      {{"list", "--sort", "age"}, "id, newest or oldest"},
      {{"list", "--since", "yesterday"}, "--since: "},
      {{"list", "--limit", "0"}, "--limit: 0 is not from 1"},
      {{"list", "--parent", ""}, "--parent is empty"},
      {{"create", "--parent", ""}, "--parent is empty"},
      {{"create", "a", "--parent", "a"}, "its own parent"},
      {{"create", "--lease-token", "1"}, "needs a parent"},
      {{"create", "--parent", "p", "--lease-token", "0"}, "--lease-token is 0"},
      {{"resolve", "a", "--parent", "p"}, "a parent is fixed"},
      {{"submit", "q", "--group", ""}, "--group is empty"},
      {{"submit", "q", "--group", "a\nb"}, "control character"},
      {{"submit", "q", "--priority", "2147483648"}, "--priority: "},
      {{"send", "a", "t", "--group", "g"}, "--group needs --start"},
      {{"advance", "1d"}, "--test-clock"},
      {{"watch", "a", "--prefix", "p"}, "not by both"},
      {{"watch", "--after", "-1"}, "not a whole number"},
      {{"watch", "--from-file", "-"}, "no ids"},
      {{"explain", "a", "--format", "png"}, "text, dot or mermaid"}};
  for (const auto& [words, message] : cases) ExpectFailure(words, 2, message);
}

TEST_F(UsageTest, IdsAndValuesAreNeverTakenForAnythingElse) {
  for (const std::string word :
       {"status", "help", "[a,b]", "++", "{}", "-5", "a b", "a=b", "'q'", "é"}) {
    EXPECT_EQ(Ok({"create", word}), word + "\n");
    Ok({"resolve", word, word});
    EXPECT_EQ(Ok({"all", word, "--wait"}), "[\"" + word + "\"]\n");
  }
  Ok({"resolve", "--create", "--", "--json", "--help"});
  EXPECT_EQ(Ok({"wait", "--", "--json"}), "--help");
  EXPECT_EQ(Ok({"create", "--key=", "e", "--tag=k=[1,2]", "--tag", "[a=b]"}), "e\n");
  EXPECT_THAT(Json("e"), HasSubstr(R"("tags":{"[a":"b]","k":"[1,2]"})"));
}

TEST_F(UsageTest, CommonFlagsGoBeforeOrAfterTheCommandAndOverTheEnvironment) {
  Ok({"-n", "get", "create", "a"});
  EXPECT_EQ(Ok({"--json", "--namespace=get", "get", "a"}), Ok({"get", "a", "-n", "get", "--json"}));
  ExpectFailure({"get", "a"}, 3, "\"a\"");
  EXPECT_EQ(Shell("PROMISED_NAMESPACE=get promisectl get a").exit_code, 0);
  EXPECT_EQ(Shell("PROMISED_NAMESPACE=get promisectl get a -n default").exit_code, 3);
}

TEST_F(UsageTest, AnUnreachableServerIsExitSixUnlessAnotherIsListed) {
  const std::string nobody = UniqueAddress();
  for (const char* command : {"create a", "wait a", "watch", "status", "list"}) {
    const Finished run = Shell("promisectl --retry-for 0s --server " + nobody + " " + command);
    EXPECT_EQ(run.exit_code, 6) << command;
    EXPECT_THAT(run.err, HasSubstr("cannot reach a server at " + nobody));
  }
  EXPECT_EQ(Shell("promisectl create a --server " + nobody + "," + server_.address()).out, "a\n");
  EXPECT_EQ(Shell("http_proxy=http://" + nobody + " promisectl status").exit_code, 0);
}

TEST_F(UsageTest, AServerIsReachedOnAUnixSocket) {
  const std::string address = "unix:" + folder_.PathOf("socket");
  const Process server({kServerProgram, "--in-memory", "--listen", address});
  EXPECT_EQ(Shell("promisectl create a --retry-for 1m --server " + address).out, "a\n");
}

}  // namespace
}  // namespace promised::test
