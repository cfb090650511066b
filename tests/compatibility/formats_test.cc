// What earlier releases stored must open whole, and carry on. make_fixture.sh made each folder.

#include <algorithm>
#include <filesystem>
#include <optional>

#include "gmock/gmock.h"
#include "proto/json/reader.h"
#include "tests/harness/server.h"
#include "tests/harness/text.h"

namespace promised::test {
namespace {

using testing::HasSubstr;
using Strings = std::vector<std::string>;

Strings MembersOf(const std::string& json) {
  Strings members;
  const auto object = api::ReadJsonObject(json);
  for (const api::JsonMember& member : object.value())
    members.push_back(member.key + ":" + std::string(member.json));
  return members;
}

class StoredFormatTest : public testing::TestWithParam<const char*> {
 protected:
  std::string Fixture(const char* name) const {
    return std::string(PROMISED_SOURCE_DIR "/tests/compatibility/") + GetParam() + "/" + name;
  }
  Strings Read(const char* name) const { return Lines(ReadFile(Fixture(name))); }
  static std::string Succeeded(const Finished& finished) {
    EXPECT_EQ(finished.exit_code, 0) << finished.err;
    return finished.out;
  }
  std::string Ctl(Strings words) const { return Succeeded(server_->Ctl(std::move(words))); }

  // Starts a server, and runs `fill` on its data folder while that is away.
  void Open(const std::string& postgres, const std::function<void(const std::string&)>& fill) {
    server_.emplace(
        TestServerOptions{.postgres = postgres, .flags = {"--retention", "365000d"}, .http = true});
    if (!fill) return;
    server_->Kill();
    std::filesystem::remove_all(server_->data_dir());
    std::filesystem::create_directory(server_->data_dir());
    fill(server_->data_dir());
    server_->Start();
  }

  // A later release may show more fields.
  void ExpectWhole() const {
    const std::string listed = Ctl({"list", "--json"});
    const Strings promises = Lines(listed);
    const auto settled = std::ranges::count_if(promises, [](const std::string& line) {
      return line.find(R"("state":"pending")") == std::string::npos;
    });
    const Strings found = Lines(
        listed + Ctl({"watch", "--json", "--after", "0", "--count", std::to_string(settled)}) +
        Ctl({"list", "--json", "-n", "swept"}));
    const Strings expected = Read("expected.jsonl");
    ASSERT_EQ(found.size(), expected.size());
    for (std::size_t i = 0; i < found.size(); ++i) {
      EXPECT_THAT(MembersOf(found[i]), testing::IsSupersetOf(MembersOf(expected[i])));
    }
    EXPECT_EQ(server_->Ctl({"watch", "--after", "0", "-n", "swept"}).exit_code, 3);
    EXPECT_THAT(Lines(Ctl({"apply", Fixture("operations.jsonl")})),
                testing::Each(testing::StartsWith(R"({"result":"duplicate")")));
  }

  void ExpectToCarryOn() {
    const std::string url = Read("callback-url.txt").at(0);
    Succeeded(RunProgram({"curl", "-qf", "-d", "paid",
                          server_->http_address() + url.substr(url.find("/callback"))}));
    Succeeded(
        RunProgram({kBufProgram, "curl", "--protocol", "grpc", "--http2-prior-knowledge", "--data",
                    R"({"id":"submit/leased","value":{"text":"late"},"leaseToken":)" +
                        Read("lease-token.txt").at(0) + "}",
                    "http://" + server_->address() + "/promised.v1.PromiseService/Complete"}));
    Ctl({"resolve", "later", "-n", "swept"});
    server_->Kill();
    server_->Start();
    std::vector<Process> workers;
    for (const char* queue : {"ship", "mend", "tidy", "echo"})
      workers.push_back(server_->StartCtl({"work", queue, "--", "cat"}));
    EXPECT_EQ(
        Ctl({"all", "--wait", "following", "all/pending", "race/pending", "any/pending",
             "some/pending", "cancelling", "then/awaiting", "catch/queued", "submit/queued",
             "submit/leased", "submit/adopting"}),
        R"(["paid",["box 7","paid"],"paid","paid",["box 7","paid"],"paid","paid","no stock","submitted","late","paid"])"
        "\n");
    EXPECT_EQ(Ctl({"wait", "finally/queued"}), Ctl({"wait", "long"}));
    EXPECT_THAT(Ctl({"wait", "all-settled/pending"}), HasSubstr("paid"));
    EXPECT_THAT(Ctl({"get", "loser"}), HasSubstr("cancelled"));
    EXPECT_EQ(Ctl({"wait", "holder", "-n", "swept"}), "[\"kept\",null]\n");
  }

  std::optional<TestPostgres> postgres_;
  std::optional<TestServer> server_;
};

TEST_P(StoredFormatTest, ADataFolderOpensWhole) {
  Open("", [&](const std::string& folder) {
    Succeeded(RunProgram({"tar", "-xzf", Fixture("rocksdb.tar.gz"), "-C", folder}));
  });
  ExpectWhole();
  ExpectToCarryOn();
}

TEST_P(StoredFormatTest, APostgresDatabaseOpensWhole) {
  Process psql =
      postgres_.emplace().StartSql(Succeeded(RunProgram({"zcat", Fixture("postgres.sql.gz")})));
  psql.CloseInput();
  Succeeded(psql.Finish());
  Open(postgres_->url(), nullptr);
  ExpectWhole();
  ExpectToCarryOn();
}

TEST_P(StoredFormatTest, AnExportImportsWhole) {
  Open("", [&](const std::string& folder) {
    Succeeded(
        RunProgram({kServerProgram, "--data-dir", folder, "--import", Fixture("all.export")}));
  });
  ExpectWhole();
  ExpectToCarryOn();
}

INSTANTIATE_TEST_SUITE_P(Formats, StoredFormatTest, testing::Values("format-1"));

}  // namespace
}  // namespace promised::test
