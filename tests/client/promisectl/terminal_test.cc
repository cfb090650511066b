#include <csignal>

#include <filesystem>
#include "tests/client/promisectl/ctl_fixture.h"

namespace promised::test {
namespace {

class TerminalTest : public CtlFixture {
 protected:
  Finished OnTerminal(const Words& words) const {
    return server_.StartCtl(words, {.terminal = true}).Finish();
  }
};

TEST_F(TerminalTest, WaitAddsANewlineOnlyOnATerminal) {
  Ok({"resolve", "a", "one\ttwo\nthree", "--create"});
  EXPECT_EQ(Ok({"wait", "a"}), "one\ttwo\nthree");
  EXPECT_EQ(OnTerminal({"wait", "a"}).out, "one\ttwo\nthree\n");
}

TEST_F(TerminalTest, ATerminalGetsAnExcerptOfALongValue) {
  const std::string text(100'000, 'x');
  Ok({"reject", "a", "--file", "-", "--create"}, text);
  EXPECT_THAT(Ok({"get", "a"}), HasSubstr(text));
  for (const std::string& shown : {OnTerminal({"get", "a"}).out, OnTerminal({"wait", "a"}).err}) {
    EXPECT_LT(shown.size(), 3'000);
    EXPECT_THAT(shown, HasSubstr("bytes; get --json prints all"));
  }
}

TEST_F(TerminalTest, AListOfANamespaceThatDoesNotExistSaysSo) {
  Ok({"-n", "shop", "create", "a"});
  const Finished misspelt = OnTerminal({"-n", "shpo", "list"});
  EXPECT_EQ(misspelt.exit_code, 0);
  EXPECT_THAT(misspelt.err, HasSubstr(R"(no namespace "shpo"; the server has shop)"));
  EXPECT_EQ(OnTerminal({"-n", "shop", "list", "--prefix", "b"}).err, "");
}

TEST_F(TerminalTest, UsersTextCannotSteerATerminal) {
  const std::string steering = "\x1b]0;title\x07\xc2\x9b";
  Ok({"create", "a", "--tag", "k=" + steering});
  Ok({"resolve", "a", steering});
  Ok({"reject", "x", steering, "--create"});
  for (const Words& words : std::vector<Words>{{"wait", "a"},
                                               {"wait", "x"},
                                               {"get", "a"},
                                               {"get", "a", "--json"},
                                               {"list"},
                                               {"watch", "a", "x"},
                                               {"explain", "x"},
                                               {"resolve", "a"},
                                               {"get", steering},
                                               {"get", "a", "--" + steering}}) {
    const Finished run = OnTerminal(words);
    EXPECT_THAT(run.out + run.err, AllOf(HasSubstr("title"), Not(HasSubstr("\x1b]")),
                                         Not(HasSubstr("\x07")), Not(HasSubstr("\xc2\x9b"))))
        << words[0];
  }
}

TEST_F(TerminalTest, AJoinsWaitShowsProgressAndErasesIt) {
  const Process wait =
      server_.StartCtl({"all", "a", "b", "--create", "--wait"}, {.terminal = true});
  ASSERT_TRUE(wait.AwaitError("0 of 2 inputs settled"));
  Ok({"resolve", "a"});
  ASSERT_TRUE(wait.AwaitError("1 of 2 inputs settled"));
  Ok({"resolve", "b"});
  EXPECT_EQ(wait.Finish().out, "[null,null]\n");
  EXPECT_THAT(wait.err(), testing::EndsWith("\r\x1b[K"));
}

TEST_F(TerminalTest, ALongApplyShowsProgressWhenItsAnswersGoElsewhere) {
  Process apply(
      {"sh", "-c", R"(exec "$0" --server "$1" apply - >/dev/null)", kCtlProgram, server_.address()},
      {.input = "{\"op\":\"create\"}\n{}\n", .keep_input_open = true, .terminal = true});
  ASSERT_TRUE(apply.AwaitError("2 operations, 1 failed"));
  apply.CloseInput();
  EXPECT_EQ(apply.Wait(), 2);
}

TEST_F(TerminalTest, CtrlCEndsAWaitQuietlyAndLeavesThePromisePending) {
  const Process wait = server_.StartCtl({"create", "a", "--wait"});
  ASSERT_TRUE(AwaitStatus("waits", 1));
  wait.Signal(SIGINT);
  EXPECT_EQ(wait.Wait(), 128 + SIGINT);
  EXPECT_EQ(wait.err(), "");
  EXPECT_THAT(Json("a"), HasSubstr("pending"));
}

TEST_F(TerminalTest, CtrlCLeavesNoPartOfAnExportBehind) {
  server_.Freeze();
  const Process backup = server_.StartCtl({"export", folder_.PathOf("all"), "--retry-for", "1h"});
  ASSERT_TRUE(Eventually([&] { return !std::filesystem::is_empty(folder_.path()); }));
  backup.Signal(SIGINT);
  EXPECT_EQ(backup.Wait(), 128 + SIGINT);
  EXPECT_TRUE(std::filesystem::is_empty(folder_.path()));
}

TEST_F(TerminalTest, AnExportReplacesWhatALinkPointsTo) {
  const std::string target = folder_.Write("target", "");
  std::filesystem::create_symlink(target, folder_.PathOf("link"));
  Ok({"export", folder_.PathOf("link")});
  EXPECT_GT(std::filesystem::file_size(target), 0U);
}

TEST_F(TerminalTest, AClosedPipeEndsItQuietlyEvenIfTheSignalIsIgnored) {
  for (const std::string prelude : {"", "trap '' PIPE; "}) {
    const Finished run =
        Shell(prelude + R"(yes '{"op":"create"}' 2>/dev/null | promisectl apply - | head -1
                                            exit ${PIPESTATUS[1]})");
    EXPECT_EQ(run.exit_code, 128 + SIGPIPE);
    EXPECT_EQ(run.err, "");
  }
}

TEST_F(TerminalTest, OutputThatCannotBeWrittenIsAnError) {
  for (const std::string redirection : {">/dev/full", ">&-"}) {
    const Finished run = Shell("promisectl create " + redirection);
    EXPECT_EQ(run.exit_code, 2);
    EXPECT_THAT(run.err, HasSubstr("cannot write to standard output"));
  }
}

}  // namespace
}  // namespace promised::test
