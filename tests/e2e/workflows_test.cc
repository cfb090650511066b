#include <fstream>

#include "tests/e2e/e2e_fixture.h"

namespace promised::test {
namespace {

class WorkflowsTest : public EndToEndTest {
 protected:
  // The lines of the first example of docs/workflows.md.
  static std::vector<std::string> Example() {
    std::ifstream page(PROMISED_SOURCE_DIR "/docs/workflows.md");
    std::string line;
    while (std::getline(page, line) && line != "```sh") continue;
    std::vector<std::string> lines;
    while (std::getline(page, line) && line != "```") {
      if (!line.empty() && !line.starts_with('#')) lines.push_back(line);
    }
    return lines;
  }

  Finished Shell(const std::string& line) {
    return Process({"bash", "-c", kSetPath + line},
                   {.env = {{"PROMISED_SERVER", server_.address()}}})
        .Finish();
  }
};

TEST_F(WorkflowsTest, TheManualsExampleHoldsWithAKillBetweenAnyTwoLines) {
  const std::vector<std::string> lines = Example();
  ASSERT_GE(lines.size(), 9);
  for (const std::string& line : lines) {
    const Finished run = Shell(line);
    ASSERT_EQ(run.exit_code, 0) << line << "\n" << run.err;
    const std::string claim = "# prints ";
    if (const std::size_t at = line.find(claim); at != std::string::npos) {
      EXPECT_THAT(run.out, HasSubstr(line.substr(at + claim.size()))) << line;
    }
    server_.Kill();
    Restart();
  }
  EXPECT_THAT(client_.Call(&Stub::List, "")->promises(), testing::IsEmpty());
}

TEST_F(WorkflowsTest, AnAnswerFromInsideACommandOutlastsAnOutage) {
  Ctl({"submit", "q", "--id", "s"});
  const TempFolder folder;
  // The `get` shows that the outage is longer than a command's usual patience.
  const Process worker =
      server_.StartCtl({"work", "q", "--count", "1", "--", "bash", "-c",
                        kSetPath + "echo up >&2; until [ -e go ]; do sleep 0.05; done; "
                                   "{ promisectl get s --retry-for 6s; echo gave up >&2; } & "
                                   "promisectl complete --postpone "
                                   "1h"},
                       {.working_folder = folder.path()});
  ASSERT_TRUE(worker.AwaitError("up"));
  server_.Kill();
  folder.Write("go", "");
  ASSERT_TRUE(worker.AwaitError("gave up"));
  Restart();
  EXPECT_EQ(worker.Finish().exit_code, 0);
  EXPECT_THAT(Ctl({"get", "s", "--json"}), HasSubstr(R"("stage":"delayed")"));
}

}  // namespace
}  // namespace promised::test
