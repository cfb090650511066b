#include <fstream>
#include <sstream>

#include "tests/e2e/e2e_fixture.h"

namespace promised::test {
namespace {

using ReadmeTest = EndToEndTest;

// The block of shell in the README that holds `text`.
std::string ReadmeBlockWith(const std::string& text) {
  std::stringstream buffer;
  buffer << std::ifstream(PROMISED_SOURCE_DIR "/README.md").rdbuf();
  const std::string readme = buffer.str();
  const std::string fence = "```sh\n";
  const std::size_t start = readme.rfind(fence, readme.find(text)) + fence.size();
  return readme.substr(start, readme.find("```", start) - start);
}

TEST_F(ReadmeTest, TheExamplePrintsWhatItSays) {
  const std::string example = ReadmeBlockWith("promisectl all ");
  const std::string result = R"([{"eur":30},"box 7"])";
  ASSERT_THAT(example, HasSubstr("# prints " + result));
  const Finished finished =
      Process({"bash", "-ec", "PATH=$PATH:" PROMISED_BIN_DIR "\n" + example + "wait $!"},
              {.env = {{"PROMISED_SERVER", server_.address()}}})
          .Finish();
  EXPECT_EQ(finished.exit_code, 0) << finished.err;
  EXPECT_THAT(Lines(finished.out),
              testing::ElementsAre("order/42/paid", "order/42/packed", "order/42/ready", result));
}

}  // namespace
}  // namespace promised::test
