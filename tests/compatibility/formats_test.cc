// What earlier releases stored must open whole, and carry on. make_fixture.sh made each folder.

#include <string>
#include <vector>

#include "absl/strings/escaping.h"
#include "gmock/gmock.h"
#include "tests/compatibility/stored_fixture.h"
#include "tests/harness/text.h"

namespace promised::test {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

// Every format has the promises of format 1 in the namespaces "default" and "swept".
class StoredFormatTest : public StoredFixture {
 protected:
  void ExpectWhole() const {
    Strings found = PromisesAndHistory();
    for (const std::string& line : Lines(Ctl({"list", "--json", "-n", "swept"}))) {
      found.push_back(line);
    }
    ExpectAsRecorded(found, Recorded("expected.jsonl"));
    EXPECT_EQ(server_->Ctl({"watch", "--after", "0", "-n", "swept"}).exit_code, 3);
    ExpectOnlyDuplicates("operations.jsonl");
  }

  void ExpectEachFilterToFindItsPromises() const {
    IdsByFilter selected = IdsByEachFilter();
    selected[{"--tag", "team=pay"}] = {"deferred"};
    selected[{"--tag", "claimed=late"}] = {"text"};
    const std::string between = Shown("submit/done", "settle_time");
    for (const std::string& id : Listed({})) {
      const bool later = id == "submit/done" || id == "submit/abandoned";
      selected[{later ? "--since" : "--until", between}].push_back(id);
    }
    // There are 2 tags, 3 states, 6 causes, 11 kinds, 5 stages, 9 queues and 2 times.
    ASSERT_EQ(selected.size(), 38);
    ExpectListed(selected);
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
    const std::string page = Http("/v1/list?state=rejected&page_size=1&page_token=" +
                                  absl::WebSafeBase64Escape("21:cycle"));
    EXPECT_THAT(page, testing::StartsWith(R"({"promises":[{"id":"race/settled",)"));
    EXPECT_EQ(MemberOf(page, "revision"), "21");
  }

  void ExpectToCarryOn() {
    EXPECT_THAT(CallBack("callback-url.txt", {"-d", "paid"}), HasSubstr("applied"));
    Succeeded(
        RunProgram({kBufProgram, "curl", "--protocol", "grpc", "--http2-prior-knowledge", "--data",
                    R"({"id":"submit/leased","value":{"text":"late"},"leaseToken":)" +
                        Recorded("lease-token.txt").at(0) + "}",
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

  Ctl({"complete", "--id", "submit/leased", "--lease-token", Recorded("lease-token.txt").at(0),
       "--postpone", "1h"});
  EXPECT_THAT(Listed({"--stage", "delayed"}), ElementsAre("submit/leased"));
  EXPECT_EQ(Shown("submit/leased", "attempts"), "0");
}

INSTANTIATE_TEST_SUITE_P(Formats, StoredFormatTest,
                         EachStoreOf({"format-1", "format-2", "format-3"}));

}  // namespace
}  // namespace promised::test
