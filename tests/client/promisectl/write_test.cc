#include "tests/client/promisectl/ctl_fixture.h"

namespace promised::test {
namespace {

using WriteTest = CtlFixture;

TEST_F(WriteTest, CreatePrintsTheIdAndSettlingPrintsNothing) {
  EXPECT_EQ(Ok({"create", "a", "--deadline", "2999-01-01T01:00:00+01:00"}), "a\n");
  EXPECT_THAT(Json("a"), HasSubstr(R"("deadline":"2999-01-01T00:00:00Z")"));
  EXPECT_THAT(Ok({"create"}), testing::MatchesRegex("[0-9a-f]{32}\n"));
  EXPECT_EQ(Ok({"resolve", "a", "007"}), "");
  EXPECT_THAT(
      Json("a"),
      StartsWith(R"({"id":"a","kind":"deferred","state":"fulfilled","revision":1,"value":"007")"));
}

TEST_F(WriteTest, ARepeatSucceedsAndAConflictShowsWhatIsStored) {
  const Words first = {"resolve", "a", "mine", "--key", "k1", "--create", "--json"};
  EXPECT_THAT(Ok(first), StartsWith(R"({"result":"applied","promise":{"id":"a")"));
  EXPECT_THAT(Ok(first), StartsWith(R"({"result":"duplicate")"));
  ExpectFailure({"resolve", "a", "mine", "--key", "k2"}, 4, R"("value":"mine")");
  ExpectFailure({"timer", "--after", "1s", "--id", "a", "--wait"}, 4, "conflict");
  const Finished rival = server_.Ctl({"reject", "a", "--json"});
  EXPECT_EQ(rival.exit_code, 4);
  EXPECT_THAT(rival.out, StartsWith(R"({"result":"conflict")"));
}

TEST_F(WriteTest, AnUnknownIdIsExitThree) {
  for (const char* command :
       {"resolve", "reject", "cancel", "get", "wait", "watch", "explain", "all"}) {
    ExpectFailure({command, "mistyped"}, 3, "\"mistyped\"");
  }
  EXPECT_THAT(server_.Ctl({"resolve", "mistyped", "--json"}).out,
              StartsWith(R"({"error":{"code":"NOT_FOUND","message":")"));
}

TEST_F(WriteTest, EachJoinPrintsItsResult) {
  Ok({"resolve", "a", R"({"eur": 30.10})", "--type", "json", "--create"});
  Ok({"resolve", "b", "box 7", "--create"});
  Ok({"reject", "x", "no stock", "--create"});
  EXPECT_EQ(Ok({"all", "a", "b", "--id", "j"}), "j\n");
  EXPECT_EQ(Ok({"wait", "j"}), "[{\"eur\":30.10},\"box 7\"]\n");
  EXPECT_EQ(Ok({"all", "--wait"}), "[]\n");
  EXPECT_EQ(Ok({"race", "b", "a", "--wait"}), "box 7");
  EXPECT_EQ(Ok({"any", "x", "a", "--wait"}), R"({"eur": 30.10})");
  EXPECT_EQ(Ok({"some", "1", "x", "b", "--wait"}), "[\"box 7\"]\n");
  EXPECT_EQ(Ok({"all-settled", "b", "x", "--wait"}),
            R"([{"status":"fulfilled","value":"box 7"},{"status":"rejected","reason":"no stock"}])"
            "\n");
  ExpectFailure({"all", "a", "x", "--id", "k", "--wait"}, 1,
                "\"k\" was rejected at \"x\": no stock");
  ExpectFailure({"any", "x", "x", "--wait"}, 1, R"((aggregate): ["no stock","no stock"])");
}

TEST_F(WriteTest, ATimerWinsARaceAndTheLoserIsCancelled) {
  Ok({"timer", "--at", "2001-01-01T00:00:00Z", "--id", "t"});
  EXPECT_EQ(Ok({"race", "slow", "t", "--create", "--cancel-losers", "--wait"}), "");
  EXPECT_THAT(Json("slow"), HasSubstr(R"("cause":"cancelled")"));
  EXPECT_THAT(Ok({"timer", "--after", "1ms", "--wait", "--json"}), HasSubstr(R"("value":null)"));
}

TEST_F(WriteTest, ADeferredFollowsAnotherThatIsCancelled) {
  Ok({"resolve", "a", "--from", "b", "--create"});
  ExpectFailure({"resolve", "a", "late"}, 4, R"("adopted":"b")");
  Ok({"cancel", "b", "not needed"});
  ExpectFailure({"wait", "a"}, 1, "\"a\" was rejected (cancelled) at \"b\": not needed");
}

TEST_F(WriteTest, EveryCommandThatMakesAPromiseTakesAParent) {
  ExpectFailure({"create", "--parent", "p"}, 3, "\"p\"");
  int made = 0;
  for (Words words : std::vector<Words>{{"create"},
                                        {"timer", "--after", "1h"},
                                        {"all", "x"},
                                        {"then", "x", "--queue", "q"},
                                        {"submit", "q"},
                                        {"resolve", "a"},
                                        {"reject", "b"}}) {
    const std::string parent = "p" + std::to_string(++made);
    words.insert(words.end(), {"--parent", parent, "--create"});
    Ok(words);
    EXPECT_THAT(Json(parent), HasSubstr(R"("child_count":1)")) << words[0];
  }
  ExpectFailure({"create", "p6", "--parent", "a"}, 2, "ring");
}

TEST_F(WriteTest, MakingWhatIsAlreadyRejectedSaysSoAndStillSucceeds) {
  Ok({"create", "p"});
  Ok({"reject", "p"});
  const Finished again = server_.Ctl({"create", "p"});
  EXPECT_EQ(again.exit_code, 0);
  EXPECT_EQ(again.out, "p\n");
  EXPECT_THAT(again.err, HasSubstr("already rejected; to run it anew, delete it"));
  const Finished child = server_.Ctl({"create", "c", "--parent", "p"});
  EXPECT_EQ(child.exit_code, 0);
  EXPECT_THAT(child.err, HasSubstr(R"("c" was rejected (cancelled) at "p")"));
}

TEST_F(WriteTest, AFileComesBackByteForByte) {
  const std::string text = "\xef\xbb\xbfone\r\n\r\ntwo";
  const std::string binary("\xff\xfe\0\x1b\n", 5);
  Ok({"resolve", "text", "--create", "--file", folder_.Write("text", text)});
  Ok({"resolve", "binary", "--create", "--file", "-", "--type", "image/png"}, binary);
  Ok({"resolve", "empty", "--create", "--file", "-"});
  EXPECT_EQ(Ok({"wait", "text"}), text);
  EXPECT_EQ(Ok({"wait", "binary"}), binary);
  EXPECT_THAT(Json("binary"), HasSubstr(R"("value":{"$base64":"//4AGwo="},"type":"image/png")"));
  EXPECT_THAT(Json("empty"), HasSubstr(R"("value":"")"));
  ExpectFailure({"resolve", "a", "--file", "-", "--type", "json"}, 2, "byte-order mark",
                "\xef\xbb\xbf{}");
}

TEST_F(WriteTest, AValueIsAtMostEightMiB) {
  const std::string largest(8 << 20, 'x');
  Ok({"resolve", "a", "--create", "--file", "-"}, largest);
  EXPECT_TRUE(Ok({"wait", "a"}) == largest);
  ExpectFailure({"resolve", "b", "--create", "--file", "-"}, 2, "limit of 8388608", largest + "x");
  Ok({"all", "a", "a", "a", "--id", "j"});
  EXPECT_EQ(Ok({"wait", "j"}).size(), 3 * (largest.size() + 3) + 2);
  ExpectFailure({"wait", "j", "--max-result-bytes", "1000"}, 6, "the limit is 1000");
}

}  // namespace
}  // namespace promised::test
