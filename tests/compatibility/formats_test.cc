// What earlier releases stored must open whole, and carry on. make_fixture.sh made each folder.

#include <algorithm>
#include <filesystem>
#include <map>
#include <optional>
#include <tuple>

#include "absl/strings/escaping.h"
#include "gmock/gmock.h"
#include "proto/json/reader.h"
#include "tests/harness/server.h"
#include "tests/harness/text.h"

namespace promised::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;
using Strings = std::vector<std::string>;

Strings MembersOf(const std::string& json) {
  Strings members;
  const auto object = api::ReadJsonObject(json);
  for (const api::JsonMember& member : object.value())
    members.push_back(member.key + ":" + std::string(member.json));
  return members;
}

// Gives a string without its quotes, any other value as JSON, and nothing for a missing member.
std::string MemberOf(std::string_view json, std::string_view key) {
  const auto object = api::ReadJsonObject(json);
  for (const api::JsonMember& member : object.value()) {
    if (member.key != key) continue;
    return api::ReadJsonString(member.json).value_or(std::string(member.json));
  }
  return "";
}

// The parameters are the folder of a format, and the file in it to start from.
class StoredFormatTest : public testing::TestWithParam<std::tuple<std::string, std::string>> {
 protected:
  void SetUp() override {
    const std::string& file = std::get<1>(GetParam());
    if (file == "postgres.sql.gz") {
      Process psql = postgres_.emplace().StartSql(Succeeded(RunProgram({"zcat", Fixture(file)})));
      psql.CloseInput();
      Succeeded(psql.Finish());
      Open(postgres_->url(), nullptr);
      return;
    }
    Open("", [&](const std::string& folder) {
      Succeeded(file == "all.export"
                    ? RunProgram({kServerProgram, "--data-dir", folder, "--import", Fixture(file)})
                    : RunProgram({"tar", "-xzf", Fixture(file), "-C", folder}));
    });
  }

  static std::string Fixture(const std::string& name) {
    return PROMISED_SOURCE_DIR "/tests/compatibility/" + std::get<0>(GetParam()) + "/" + name;
  }
  static Strings Read(const char* name) { return Lines(ReadFile(Fixture(name))); }
  static std::string Succeeded(const Finished& finished) {
    EXPECT_EQ(finished.exit_code, 0) << finished.err;
    return finished.out;
  }
  std::string Ctl(Strings words) const { return Succeeded(server_->Ctl(std::move(words))); }
  Strings Listed(Strings filters) const {
    filters.insert(filters.begin(), {"list", "--json"});
    Strings ids;
    for (const std::string& line : Lines(Ctl(std::move(filters)))) {
      ids.push_back(MemberOf(line, "id"));
    }
    return ids;
  }
  std::string Shown(const std::string& id, std::string_view key) const {
    return MemberOf(Ctl({"get", "--json", id}), key);
  }
  void Restart() {
    server_->Kill();
    server_->Start();
  }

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

  // A list with no filter uses no index, so it shows what each filter must find.
  void ExpectEachFilterToFindItsPromises() const {
    std::map<std::pair<std::string, std::string>, Strings> selected = {
        {{"--tag", "team=pay"}, {"deferred"}}, {{"--tag", "claimed=late"}, {"text"}}};
    const std::string between = "2026-12-18T20:06:05Z";
    for (const std::string& line : Lines(Ctl({"list", "--json"}))) {
      const std::string id = MemberOf(line, "id");
      for (const std::string key : {"state", "cause", "kind", "stage", "queue", "catch_queue"}) {
        const std::string value = MemberOf(line, key);
        if (value.empty()) continue;
        selected[{key == "catch_queue" ? "--queue" : "--" + key, value}].push_back(id);
      }
      const bool later = id == "submit/done" || id == "submit/abandoned";
      selected[{later ? "--since" : "--until", between}].push_back(id);
    }
    // There are 2 tags, 3 states, 6 causes, 11 kinds, 5 stages, 9 queues and 2 times.
    ASSERT_EQ(selected.size(), 38);
    for (const auto& [filter, ids] : selected) {
      const auto& [flag, value] = filter;
      SCOPED_TRACE(testing::PrintToString(filter));
      EXPECT_EQ(Listed({flag, value}), ids);
      Strings oldest = Listed({flag, value, "--sort", "oldest"});
      EXPECT_THAT(oldest, testing::UnorderedElementsAreArray(ids));
      std::ranges::reverse(oldest);
      EXPECT_EQ(Listed({flag, value, "--sort", "newest"}), oldest);
    }
    EXPECT_THAT(Listed({"--state", "rejected", "--sort", "oldest"}),
                ElementsAre("rejected", "timed-out", "cancelled", "cycle", "race/settled",
                            "aggregate", "then/passed", "submit/abandoned"));
    EXPECT_THAT(Listed({"--state", "pending", "--sort", "oldest", "--limit", "3"}),
                ElementsAre("deferred", "beating", "following"));
    EXPECT_THAT(Listed({"--kind", "deferred", "--sort", "oldest", "-n", "swept"}),
                ElementsAre("held", "later"));
  }

  // A token of format 1 is the first page's revision, a colon and the last id, in base64url.
  void ExpectAPageTokenToBeGood() const {
    const std::string page = Succeeded(
        RunProgram({"curl", "-qf",
                    server_->http_address() + "/v1/list?state=rejected&page_size=1&page_token=" +
                        absl::WebSafeBase64Escape("21:cycle")}));
    EXPECT_THAT(page, testing::StartsWith(R"({"promises":[{"id":"race/settled",)"));
    EXPECT_EQ(MemberOf(page, "revision"), "21");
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
    Restart();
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

TEST_P(StoredFormatTest, OpensWholeAndIndexedAndCarriesOn) {
  ExpectWhole();
  ExpectEachFilterToFindItsPromises();
  ExpectAPageTokenToBeGood();
  ExpectToCarryOn();
}

TEST_P(StoredFormatTest, OldPromisesCanBeDeletedGivenChildrenAndPostponed) {
  // Retention has dropped one promise of "swept", which must not be counted.
  EXPECT_EQ(Ctl({"namespace", "delete", "swept", "--dry-run"}), "3\n");
  EXPECT_EQ(Ctl({"namespace", "delete", "default", "--dry-run"}), "40\n");

  Ctl({"create", "child", "--parent", "beating"});
  Ctl({"create", "late-child", "--parent", "fired"});
  EXPECT_EQ(Shown("late-child", "cause"), "cancelled");
  EXPECT_EQ(Ctl({"delete", "fired"}), "2\n");
  // Each of these has an outcome that another promise still needs.
  EXPECT_EQ(server_->Ctl({"delete", "all/settled"}).exit_code, 4);
  EXPECT_EQ(server_->Ctl({"delete", "held", "-n", "swept"}).exit_code, 4);
  EXPECT_EQ(Ctl({"delete", "nested", "all/settled"}), "2\n");
  EXPECT_EQ(Ctl({"delete", "--queue", "done"}), "1\n");
  Restart();

  EXPECT_THAT(Listed({"--parent", "beating"}), ElementsAre("child"));
  Ctl({"cancel", "beating"});
  EXPECT_EQ(Shown("child", "origin"), "beating");
  EXPECT_EQ(Ctl({"delete", "beating"}), "2\n");
  EXPECT_THAT(Listed({"--kind", "all"}), ElementsAre("all/pending", "wide"));
  EXPECT_THAT(Listed({"--kind", "timer", "--sort", "newest"}), ElementsAre("timer"));
  EXPECT_THAT(Ctl({"create", "nested", "--json"}), HasSubstr(R"("result":"applied")"));
  EXPECT_EQ(Ctl({"namespace", "delete", "default", "--dry-run"}), "36\n");

  Ctl({"complete", "--id", "submit/leased", "--lease-token", Read("lease-token.txt").at(0),
       "--postpone", "1h"});
  EXPECT_THAT(Listed({"--stage", "delayed"}), ElementsAre("submit/leased"));
  EXPECT_EQ(Shown("submit/leased", "attempts"), "0");
}

INSTANTIATE_TEST_SUITE_P(Formats, StoredFormatTest,
                         testing::Combine(testing::Values("format-1"),
                                          testing::Values("rocksdb.tar.gz", "postgres.sql.gz",
                                                          "all.export")));

}  // namespace
}  // namespace promised::test
