#include "tests/harness/process.h"

#include <csignal>
#include <cstdlib>
#include <optional>
#include <thread>

#include "gmock/gmock.h"
#include "gtest/gtest.h"
#include "tests/harness/eventually.h"
#include "tests/harness/temp_folder.h"

namespace promised::test {
namespace {

using testing::HasSubstr;

TEST(Process, PassesMoreThanAPipeHoldsOnEveryStream) {
  const std::string input(3 << 20, 'x');
  const TempFolder folder;
  const Finished run =
      RunProgram({"sh", "-c", "tee $0; cat $0 >&2; exit 3", folder.PathOf("copy")}, input);
  EXPECT_EQ(run.exit_code, 3);
  EXPECT_TRUE(run.out == input);
  EXPECT_TRUE(run.err == input);
}

TEST(Process, MayLeaveItsInputUnread) {
  EXPECT_EQ(RunProgram({"true"}, std::string(1 << 20, 'x')).exit_code, 0);
}

TEST(Process, TakesInputAsItComes) {
  Process cat({"cat"}, {.input = "one ", .keep_input_open = true});
  ASSERT_TRUE(cat.AwaitOutput("one "));
  cat.Write("two");
  cat.CloseInput();
  EXPECT_EQ(cat.Finish().out, "one two");
}

TEST(Process, StopsAwaitingWhenItExits) {
  const testing::AssertionResult result = Process({"echo", "this"}).AwaitOutput("that");
  EXPECT_FALSE(result);
  EXPECT_THAT(result.message(), HasSubstr("exited with 0"));
}

TEST(Process, ReportsAMissingProgram) {
  const Finished run = RunProgram({"/no/such/program"});
  EXPECT_EQ(run.exit_code, 127);
  EXPECT_THAT(run.err, HasSubstr("cannot run /no/such/program"));
}

TEST(Process, TakesSignalsOnceThawed) {
  const Process sleeper({"sleep", "600"});
  sleeper.Freeze();
  sleeper.Thaw();
  sleeper.Signal(SIGINT);
  EXPECT_EQ(sleeper.Wait(), 128 + SIGINT);
}

TEST(Process, SeesOnlyTheSettingsThatItIsGiven) {
  setenv("PROMISED_INHERITED", "no", 1);
  const TempFolder folder;
  folder.Write("file", "here");
  const Process shell({"sh", "-c", "echo $PROMISED_INHERITED $PROMISED_GIVEN; cat file"},
                      {.env = {{"PROMISED_GIVEN", "yes"}}, .working_folder = folder.path()});
  EXPECT_EQ(shell.Finish().out, "yes\nhere");
}

TEST(Process, CanWriteToTerminals) {
  const Finished run =
      Process({"sh", "-c", "test -t 1 && echo out; test -t 2 && echo err >&2"}, {.terminal = true})
          .Finish();
  EXPECT_EQ(run.out, "out\n");
  EXPECT_EQ(run.err, "err\n");
}

TEST(Process, OutlivesTheThreadThatStartedIt) {
  std::optional<Process> cat;
  std::thread([&] { cat = Process({"cat"}, {.keep_input_open = true}); }).join();
  cat->Write("alive");
  EXPECT_TRUE(cat->AwaitOutput("alive"));
}

TEST(Process, TakesItsChildrenWithIt) {
  const TempFolder folder;
  const std::string lock = folder.Write("lock", "");
  const auto unlocked = [&] { return RunProgram({"flock", "-n", lock, "true"}).exit_code == 0; };
  {
    const Process holder({"flock", lock, "sh", "-c", "echo held; sleep 600"});
    ASSERT_TRUE(holder.AwaitOutput("held"));
    EXPECT_FALSE(unlocked());
  }
  EXPECT_TRUE(Eventually(unlocked));
}

}  // namespace
}  // namespace promised::test
