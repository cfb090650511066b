#include <fstream>

#include "tests/client/promisectl/ctl_fixture.h"

namespace promised::test {
namespace {

using ManualTest = CtlFixture;

TEST_F(ManualTest, EveryCommandInTheManualSucceeds) {
  std::ifstream manual(PROMISED_SOURCE_DIR "/docs/cli.md");
  std::string script = "set -eu -o pipefail\n";
  bool in_script = false;
  for (std::string line; std::getline(manual, line);) {
    if (line.starts_with("```")) {
      in_script = line == "```sh";
    } else if (in_script) {
      script += line + "\n";
    }
  }
  const Finished run = Shell(script + "wait");
  EXPECT_EQ(run.exit_code, 0) << run.err;
  EXPECT_THAT(run.out, HasSubstr(R"([{"eur":30},"box 7"])"));
}

}  // namespace
}  // namespace promised::test
