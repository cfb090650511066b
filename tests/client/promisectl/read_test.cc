#include "tests/client/promisectl/ctl_fixture.h"

namespace promised::test {
namespace {

using ReadTest = CtlFixture;

TEST_F(ReadTest, WaitHasAnExitCodeForEachEnd) {
  Ok({"create", "a"});
  ExpectFailure({"wait", "a", "--max-wait", "0s"}, 5, "still pending");
  ExpectFailure({"wait", "b", "--max-wait", "1ms", "--allow-missing"}, 5, "not appeared");
  ExpectFailure({"create", "late", "--timeout", "1ms", "--wait"}, 8, "(timeout)");
  const Finished joined = server_.Ctl({"all", "a", "late", "--wait", "--json"});
  EXPECT_EQ(joined.exit_code, 8);
  EXPECT_THAT(joined.out, HasSubstr(R"("reason":null,"cause":"timeout","origin":"late")"));
}

TEST_F(ReadTest, WaitCanComeBeforeThePromise) {
  const Process wait = server_.StartCtl({"wait", "a", "--allow-missing"});
  ASSERT_TRUE(AwaitStatus("waits", 1));
  Ok({"resolve", "a", "here", "--create"});
  EXPECT_EQ(wait.Wait(), 0);
  EXPECT_EQ(wait.out(), "here");
}

TEST_F(ReadTest, GetPrintsAFieldOnEachLine) {
  Ok({"create", "a", "--tag", "team=pay"});
  Ok({"reject", "a", "no stock"});
  EXPECT_THAT(Lines(Ok({"get", "a"})),
              ElementsAre("id          a", "kind        deferred", "state       rejected",
                          "revision    1", "reason      \"no stock\"", "cause       rejected",
                          "origin      a", "tag         team=pay", StartsWith("created     2"),
                          StartsWith("settled     2")));
}

TEST_F(ReadTest, ListFiltersAndPrintsATableOrJson) {
  EXPECT_THAT(Lines(Ok({"list"})), ElementsAre(StartsWith("REVISION  STATE      KIND         ID")));
  Ok({"create", "o/2", "--tag", "team=pay", "--tag", "size=big"});
  Ok({"create", "o/1", "--tag", "team=pay"});
  Ok({"resolve", "p", "done", "--create"});
  EXPECT_THAT(Lines(Ok({"list"})),
              ElementsAre(StartsWith("REVISION"),
                          testing::MatchesRegex("-         pending    deferred     o/1 +[0-9]+s"),
                          StartsWith("-         pending    deferred     o/2 "),
                          testing::MatchesRegex("1 +fulfilled +deferred +p +\"done\" +[0-9]+s")));
  EXPECT_EQ(Ok({"list", "--json", "--prefix", "o/"}), Json("o/1") + Json("o/2"));
  EXPECT_EQ(Ok({"list", "--json", "--state", "fulfilled"}), Json("p"));
  EXPECT_EQ(Ok({"list", "--json", "--tag", "team=pay", "--tag", "size=big"}), Json("o/2"));
}

TEST_F(ReadTest, ListSelectsByEachFilterAndSortsByTime) {
  Ok({"submit", "q", "--id", "z", "--at", "2999-01-01T00:00:00Z"});
  Ok({"create", "y", "--parent", "z"});
  Ok({"cancel", "y"});
  Ok({"timer", "--after", "1h", "--id", "x"});
  const std::pair<Words, std::string> cases[] = {{{"--cause", "cancelled"}, "y"},
                                                 {{"--kind", "timer"}, "x"},
                                                 {{"--stage", "delayed"}, "z"},
                                                 {{"--queue", "q"}, "z"},
                                                 {{"--parent", "z"}, "y"},
                                                 {{"--since", "1h", "--sort", "oldest"}, "zyx"},
                                                 {{"--since", "2999-01-01T00:00:00Z"}, ""},
                                                 {{"--until", "1h"}, ""},
                                                 {{"--sort", "newest", "--limit", "2"}, "xy"}};
  for (const auto& [flags, expected] : cases) {
    Words words = {"list", "--json"};
    words.insert(words.end(), flags.begin(), flags.end());
    std::string ids;
    for (const std::string& line : Lines(Ok(words)))
      ids += line.at(std::string(R"({"id":")").size());
    EXPECT_EQ(ids, expected) << flags[0];
  }
  EXPECT_THAT(Ok({"list"}), HasSubstr("delayed in q until 2999-01-01T00:00:00Z"));
  EXPECT_EQ(Ok({"watch", "--parent", "z", "--after", "0", "--count", "1", "--json"}), Json("y"));
  EXPECT_THAT(Ok({"get", "y"}), HasSubstr("parent      z\n"));
  EXPECT_THAT(Ok({"get", "z"}), HasSubstr("children    1\n"));
  EXPECT_THAT(Ok({"explain", "y"}), HasSubstr("child of \"z\""));
}

TEST_F(ReadTest, WatchFlushesEachSettlementAndStopsAtItsCount) {
  const Process watch = server_.StartCtl({"watch", "--prefix", "o/", "--count", "2"});
  ASSERT_TRUE(AwaitStatus("streams", 1));
  Ok({"resolve", "o/1", "two\nlines", "--create"});
  ASSERT_TRUE(watch.AwaitOutput("o/1"));
  Ok({"resolve", "other", "--create"});
  Ok({"reject", "o/2", "--create"});
  EXPECT_EQ(watch.Wait(), 0);
  EXPECT_THAT(Lines(watch.out()),
              ElementsAre(testing::MatchesRegex(R"(1 +fulfilled +deferred +o/1 +"two\\nlines")"),
                          "3         rejected   deferred     o/2"));
}

TEST_F(ReadTest, WatchSelectsByIdsTagsAndRevision) {
  Ok({"create", "b", "--tag", "team=pay"});
  for (const char* id : {"c", "b", "a"}) Ok({"resolve", id, "--create"});
  EXPECT_EQ(Ok({"watch", "a", "--from-file", "-", "--json"}, "c\n"), Json("c") + Json("a"));
  EXPECT_EQ(Ok({"watch", "a", "c", "--after", "1", "--json"}), Json("a"));
  EXPECT_EQ(Ok({"watch", "--after", "2", "--count", "1", "--json"}), Json("a"));
  EXPECT_EQ(Ok({"watch", "--after", "0", "--tag", "team=pay", "--count", "1", "--json"}),
            Json("b"));
  ExpectFailure({"watch", "--after", "4"}, 3, "revision");
}

TEST_F(ReadTest, StatusPrintsVersionStoreAndCounts) {
  Ok({"create", "a"});
  EXPECT_THAT(Ok({"status"}), AllOf(StartsWith("version "), HasSubstr("store            memory\n"),
                                    HasSubstr("\npending          1\n")));
  EXPECT_THAT(Ok({"status", "--json", "-n", "other"}),
              AllOf(HasSubstr(R"("store":"memory","namespace":"other","revision":0,)"),
                    HasSubstr(R"("pending":0,"total_pending":1,)")));
}

}  // namespace
}  // namespace promised::test
