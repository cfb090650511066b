#pragma once

#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_join.h"
#include "gmock/gmock.h"
#include "tests/harness/eventually.h"
#include "tests/harness/server.h"
#include "tests/harness/text.h"

namespace promised::test {

using testing::AllOf;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::Not;
using testing::StartsWith;
using Words = std::vector<std::string>;

class CtlFixture : public testing::Test {
 protected:
  explicit CtlFixture(TestServerOptions options = {.in_memory = true})
      : server_(std::move(options)) {}

  // The output of a command that must succeed and say nothing on standard error.
  std::string Ok(const Words& words, std::string input = "") const {
    const Finished run = server_.Ctl(words, std::move(input));
    EXPECT_EQ(run.exit_code, 0) << absl::StrJoin(words, " ");
    EXPECT_EQ(run.err, "");
    return run.out;
  }

  void ExpectFailure(const Words& words, int exit_code, const std::string& message,
                     std::string input = "") const {
    const Finished run = server_.Ctl(words, std::move(input));
    EXPECT_EQ(run.exit_code, exit_code) << absl::StrJoin(words, " ");
    EXPECT_EQ(run.out, "");
    EXPECT_THAT(run.err, AllOf(StartsWith("promisectl: "), HasSubstr(message)));
  }

  std::string Json(const std::string& id) const { return Ok({"get", id, "--json"}); }

  // Waits for a step to be in a stage.
  bool AwaitStage(const std::string& id, const std::string& stage) const {
    return Eventually([&] { return Json(id).find(R"("stage":")" + stage) != std::string::npos; });
  }

  // Runs `promisectl WORDS -- sh -c SCRIPT` in `folder_`. The script has promisectl on its path.
  Process Start(Words words, const std::string& script) const {
    words.insert(words.end(), {"--", "sh", "-c", kSetPath + script});
    return server_.StartCtl(words, {.working_folder = folder_.path()});
  }

  // Waits for a field of `status` to have a value.
  bool AwaitStatus(const std::string& field, int value) const {
    const std::string member = '"' + field + "\":" + std::to_string(value);
    return Eventually([&] { return Ok({"status", "--json"}).find(member) != std::string::npos; });
  }

  // Runs a bash script in `folder_`, with promisectl on its path and pointed at the server.
  Finished Shell(const std::string& script) const {
    return Process(
               {"bash", "-c", kSetPath + script},
               {.env = {{"PROMISED_SERVER", server_.address()}}, .working_folder = folder_.path()})
        .Finish();
  }

  TestServer server_;
  TempFolder folder_;
};

}  // namespace promised::test
