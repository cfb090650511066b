// Runs the manual. On each page the blocks marked `sh` make one script, which must succeed and
// print what each "# prints" says. A block with a name after its language is a file. Blocks marked
// `bash` install, build or need other machines, and are left out. A line "<!-- uses PAGE -->"
// brings the files of another page.

#include <filesystem>
#include <fstream>
#include <optional>

#include "absl/strings/str_replace.h"
#include "gmock/gmock.h"
#include "tests/harness/server.h"

namespace promised::test {
namespace {

struct Script {
  std::string text;
  // The part of `text` that writes the files.
  std::string files;
  std::vector<std::string> prints;
};

Script ScriptOf(const std::filesystem::path& page) {
  Script script;
  std::ifstream lines(page);
  const std::string claim = "# prints ";
  const std::string uses = "<!-- uses ";
  std::string closing;
  std::size_t block = 0;
  for (std::string line; std::getline(lines, line);) {
    if (line.starts_with(uses)) {
      const std::string other = line.substr(uses.size(), line.rfind(' ') - uses.size());
      script.text += ScriptOf(page.parent_path() / other).files;
    } else if (!line.starts_with("```")) {
      if (closing.empty()) continue;
      script.text += line + "\n";
      if (const std::size_t at = line.find(claim); at != std::string::npos) {
        script.prints.push_back(line.substr(at + claim.size()));
      }
    } else if (line == "```sh") {
      closing = "\n";
    } else if (const std::size_t space = line.find(' '); space != std::string::npos) {
      block = script.text.size();
      script.text += "cat >" + line.substr(space) + " <<'FILE'\n";
      closing = "FILE\n";
    } else {
      script.text += closing;
      if (closing == "FILE\n") script.files += script.text.substr(block);
      closing.clear();
    }
  }
  return script;
}

void ExpectToRun(const Script& script) {
  // A page that starts no server is given one.
  std::optional<TestServer> server;
  if (("\n" + script.text).find("\npromised -") == std::string::npos)
    server.emplace(TestServerOptions{.http = true});
  const std::string grpc = server ? server->address() : UniqueAddress();
  const std::string http = server ? server->http_address() : UniqueAddress();
  const TempFolder folder;
  std::filesystem::create_symlink(PROMISED_SOURCE_DIR "/node_modules",
                                  folder.PathOf("node_modules"));
  const std::string text =
      absl::StrReplaceAll(script.text, {{"127.0.0.1:7411", grpc},
                                        {"127.0.0.1:7412", http},
                                        {"127.0.0.1", grpc.substr(0, grpc.find(':'))},
                                        {"/usr/share/promised/proto", PROMISED_SOURCE_DIR "/proto"},
                                        {"python3 ", PROMISED_PYTHON " "}});
  const Finished run =
      Process({"bash", "-euo", "pipefail", "-c",
               "PATH='" PROMISED_SOURCE_DIR "/build/venv/bin':$PWD/node_modules/.bin:$PATH\n" +
                   kSetPath + text + "wait"},
              {.env = {{"PROMISED_SERVER", grpc}, {"PROMISED_LISTEN", grpc}},
               .working_folder = folder.path()})
          .Finish();
  EXPECT_EQ(run.exit_code, 0) << run.out << run.err;
  EXPECT_THAT(script.prints, testing::Not(testing::IsEmpty()));
  std::size_t at = 0;
  for (const std::string& printed : script.prints) {
    at = run.out.find(printed, at);
    ASSERT_NE(at++, std::string::npos) << "no " << printed << " in " << run.out << run.err;
  }
}

TEST(ManualTest, TheCommandsOfEveryPageDoWhatItSays) {
  std::vector<std::filesystem::path> pages = {PROMISED_SOURCE_DIR "/README.md"};
  for (const auto& entry : std::filesystem::directory_iterator(PROMISED_SOURCE_DIR "/docs")) {
    if (entry.path().extension() == ".md") pages.push_back(entry.path());
  }
  int run = 0;
  for (const std::filesystem::path& page : pages) {
    SCOPED_TRACE(page);
    const Script script = ScriptOf(page);
    if (script.text.empty()) continue;
    ExpectToRun(script);
    ++run;
  }
  EXPECT_GE(run, 12);
}

}  // namespace
}  // namespace promised::test
