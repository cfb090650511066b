#include "tests/client/promisectl/ctl_fixture.h"

namespace promised::test {
namespace {

using SelectionCommandsTest = CtlFixture;

TEST_F(SelectionCommandsTest, ADryRunCountsWhatACancelThenDoes) {
  Ok({"create", "o/1", "--tag", "shop=x"});
  Ok({"create", "o/2"});
  Ok({"create", "child", "--parent", "o/1"});
  EXPECT_EQ(Ok({"cancel", "o/1", "--dry-run"}), "2\n");
  EXPECT_EQ(Ok({"cancel", "--all", "--dry-run", "--json"}),
            R"({"count":3,"skipped_count":0,"skipped":[]})"
            "\n");
  EXPECT_EQ(Ok({"cancel", "--tag", "shop=x", "--reason", "closed"}), "2\n");
  ExpectFailure({"wait", "child"}, 1, "(cancelled) at \"o/1\"");
  ExpectFailure({"wait", "o/1"}, 1, "closed");
  EXPECT_EQ(Ok({"cancel", "--prefix", "o/"}), "1\n");
}

TEST_F(SelectionCommandsTest, ACancelThatLeavesAFinallySucceedsAndSaysSo) {
  Ok({"finally", "o/a", "--queue", "q", "--id", "o/f", "--create"});
  const Finished run = server_.Ctl({"cancel", "--prefix", "o/"});
  EXPECT_EQ(run.exit_code, 0);
  EXPECT_EQ(run.out, "1\n");
  EXPECT_THAT(run.err, HasSubstr("\"o/f\": it is a finally"));
}

TEST_F(SelectionCommandsTest, RetryMendsHeldStepsAndExplainsWhatItCannot) {
  const Process worker = Start({"work", "q"}, "test -e mended");
  for (const char* id : {"a", "b"}) {
    Ok({"submit", "q", "--id", id, "--hold"});
    ASSERT_TRUE(AwaitStage(id, "held"));
  }
  Ok({"then", "never", "--queue", "q", "--id", "c", "--create"});
  folder_.Write("mended", "");
  EXPECT_EQ(Ok({"retry", "a", "--dry-run"}), "1\n");
  EXPECT_EQ(Ok({"retry", "--prefix", "b", "--dry-run"}), "1\n");
  EXPECT_EQ(Ok({"retry", "a"}), "");
  EXPECT_EQ(Ok({"retry", "--queue", "q"}), "1\n");
  Ok({"all", "a", "b", "--wait"});
  ExpectFailure({"retry", "a"}, 4, "to run it anew, `promisectl delete` it");
  ExpectFailure({"retry", "c"}, 4, "is awaiting-source");
  ExpectFailure({"retry", "nobody"}, 3, "nobody");
}

TEST_F(SelectionCommandsTest, DeleteFreesIdsAndSaysWhenNothingMatches) {
  for (const char* id : {"o/1", "o/2", "o/3"}) Ok({"resolve", id, "--create"});
  Ok({"reject", "o/bad", "--create"});
  EXPECT_EQ(Ok({"delete", "--prefix", "o/", "--dry-run"}), "4\n");
  EXPECT_EQ(Ok({"delete", "--prefix", "o/", "--state", "rejected"}), "1\n");
  EXPECT_EQ(Ok({"delete", "o/1", "--from-file", "-"}, "o/2\n"), "2\n");
  Ok({"resolve", "o/bad", "--create"});
  const Finished none = server_.Ctl({"delete", "o/1"});
  EXPECT_EQ(none.exit_code, 0);
  EXPECT_EQ(none.out, "0\n");
  EXPECT_THAT(none.err, HasSubstr("nothing matches"));
}

TEST_F(SelectionCommandsTest, ADeleteThatSkipsIsExitFourWithTheReasons) {
  Ok({"resolve", "done", "--create"});
  Words join = {"all", "--id", "j", "--create"};
  for (int i = 0; i < 11; ++i) join.push_back("in/" + std::to_string(i));
  Ok(join);
  const Finished run = server_.Ctl({"delete", "--all"});
  EXPECT_EQ(run.exit_code, 4);
  EXPECT_EQ(run.out, "1\n");
  EXPECT_THAT(run.err,
              AllOf(HasSubstr("it is pending; cancel it first"), HasSubstr("skipped 12 in all")));
  Ok({"resolve", "in/0"});
  EXPECT_THAT(server_.Ctl({"delete", "in/0"}).err, HasSubstr("needs its outcome"));
}

TEST_F(SelectionCommandsTest, AnEmptyOrDoubtfulSelectionIsRefused) {
  Ok({"create", "a", "--tag", "k=v"});
  for (const char* command : {"cancel", "retry", "delete"}) {
    ExpectFailure({command}, 2, "nothing is selected");
    ExpectFailure({command, ""}, 2, "empty");
    ExpectFailure({command, "--prefix", "", "--tag", "k=v"}, 2,
                  "--prefix is empty; to select everything, give --all");
    ExpectFailure({command, "--queue="}, 2, "--queue is empty");
    ExpectFailure({command, "a", "--prefix", "a"}, 2, "not both");
    ExpectFailure({command, "--all", "--prefix", "a"}, 2, "not both");
  }
  ExpectFailure({"cancel", "--all", "--reason", std::string(1025, 'x')}, 2, "the limit is 1024");
  ExpectFailure({"cancel", "--all", "--parent", "p"}, 2, "one ID");
  ExpectFailure({"delete", "--all", "--state", "pending"}, 2, "cancel pending ones first");
  EXPECT_THAT(Json("a"), HasSubstr("pending"));
}

TEST_F(SelectionCommandsTest, ANamespaceIsDeletedOnlyAfterAYes) {
  for (const char* name : {"one", "two", "kept"}) Ok({"create", "a", "-n", name});
  EXPECT_EQ(Ok({"namespace", "list"}), "kept\none\ntwo\n");
  ExpectFailure({"namespace", "delete", "one"}, 2, "give --yes", "y\n");
  ExpectFailure({"namespace", "delete", "", "--yes"}, 2, "name");
  ExpectFailure({"namespace", "delete"}, 2, "namespace delete NAME");
  EXPECT_EQ(Ok({"namespace", "delete", "one", "--dry-run"}), "1\n");
  EXPECT_EQ(Ok({"namespace", "delete", "one", "--yes"}), "1\n");

  const std::string on_terminal = " | script -qec 'promisectl namespace delete two' /dev/null";
  const Finished declined = Shell("echo n" + on_terminal);
  EXPECT_EQ(declined.exit_code, 2);
  EXPECT_THAT(declined.out, HasSubstr("\"two\" and its 1 promise"));
  Ok({"get", "a", "-n", "two"});
  EXPECT_EQ(Shell("echo y" + on_terminal).exit_code, 0);
  EXPECT_EQ(Ok({"namespace", "list", "--json"}), "{\"name\":\"kept\"}\n");
}

}  // namespace
}  // namespace promised::test
