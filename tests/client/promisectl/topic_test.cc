#include "absl/strings/str_cat.h"
#include "tests/client/promisectl/ctl_fixture.h"

namespace promised::test {
namespace {

class TopicCommandsTest : public CtlFixture {
 protected:
  // Fulfils "a", and gives its log.
  std::string LogOfA(const Words& flags = {}) const {
    Ok({"resolve", "a", "the result"});
    Words words = {"read", "a", "log"};
    words.insert(words.end(), flags.begin(), flags.end());
    return Ok(words);
  }

  // The id of the ask that the first item of the topic carries.
  std::string FirstAsk(const std::string& topic) const {
    const std::string json = Ok({"read", "a", topic, "--count", "1", "--json", "--allow-missing"});
    const std::size_t start = json.find("a/#ask/");
    return json.substr(start, json.find('"', start) - start);
  }
};

TEST_F(TopicCommandsTest, ReadPrintsEachItemOnALineAndNotTheResult) {
  EXPECT_EQ(Ok({"send", "a", "log", "one", "--create"}), "");
  Ok({"send", "a", "log", "{\n \"two\": 2\n}", "--type", "json"});
  Ok({"send", "a", "log"});
  EXPECT_THAT(Ok({"send", "a", "log", "--file", "-", "--json"}, "four\n"),
              HasSubstr("\"index\":3"));
  EXPECT_EQ(Ok({"read", "a", "log", "--after", "0", "--count", "1"}), "{\"two\":2}\n");
  EXPECT_EQ(Ok({"read", "a", "log", "--last"}), "four\n");
  EXPECT_EQ(Ok({"read", "a", "other", "--last"}), "");
  EXPECT_EQ(LogOfA(), "one\n{\"two\":2}\n\nfour\n");
  EXPECT_THAT(Ok({"read", "a", "log", "--json"}),
              AllOf(StartsWith(R"({"index":0,)"), HasSubstr(R"("value":"one")"),
                    Not(HasSubstr("the result"))));
  ExpectFailure({"send", "a", "log", "late"}, 4, "\"a\" is fulfilled, and takes no more items");
}

TEST_F(TopicCommandsTest, ReadEndsAsWaitDoes) {
  const Process reader = server_.StartCtl({"read", "a", "log", "--allow-missing"});
  Ok({"send", "a", "log", "one", "--create"});
  ASSERT_TRUE(reader.AwaitOutput("one\n"));
  Ok({"reject", "a", "broken"});
  const Finished read = reader.Finish();
  EXPECT_EQ(read.exit_code, 1);
  EXPECT_EQ(read.out, "one\n");
  EXPECT_THAT(read.err, HasSubstr("\"a\" was rejected: broken"));
  Ok({"create", "late", "--timeout", "1ms"});
  ExpectFailure({"read", "late", "log"}, 8, "timeout");
  ExpectFailure({"read", "none", "log"}, 3, "none");
}

TEST_F(TopicCommandsTest, AnItemCannotSteerATerminal) {
  Ok({"send", "a", "log", "\x1b]0;title\x07\xc2\x9b", "--create"});
  for (const Words& words :
       {Words{"read", "a", "log", "--count", "1"}, Words{"read", "a", "log", "--last", "--json"}}) {
    EXPECT_THAT(server_.StartCtl(words, {.terminal = true}).Finish().out,
                AllOf(HasSubstr("title"), Not(HasSubstr("\x1b")), Not(HasSubstr("\x07")),
                      Not(HasSubstr("\xc2\x9b"))));
  }
}

TEST_F(TopicCommandsTest, LinesKeepTheirOrderAndTheirBytes) {
  std::string log = std::string("\n\xff\xfe not UTF-8 ") + '\0' + "\n50%\r100%\n";
  for (int i = 0; i < 20'000; ++i) absl::StrAppend(&log, i, "\n");
  Ok({"send", "a", "log", "--lines", "--create"}, "\xef\xbb\xbfwindows\r\n" + log + "no end");
  EXPECT_TRUE(LogOfA() == "windows\n" + log + "no end\n");
}

TEST_F(TopicCommandsTest, ALineLongerThanAValueIsCutBetweenCharacters) {
  const std::string start((8 << 20) - 1, 'x');
  Ok({"send", "a", "log", "--lines", "--create"}, start + "\xe2\x82\xac rest\nnext\n");
  EXPECT_TRUE(LogOfA() == start + "\n\xe2\x82\xac rest\nnext\n");
}

TEST_F(TopicCommandsTest, ASlowProducersLinesAndRefusalsComeAtOnce) {
  Ok({"create", "a"});
  Process sender = server_.StartCtl({"send", "a", "log", "--lines"},
                                    {.input = "one\ntw", .keep_input_open = true});
  EXPECT_EQ(Ok({"read", "a", "log", "--count", "1"}), "one\n");
  EXPECT_EQ(LogOfA(), "one\n");
  sender.Write("o\n");
  EXPECT_EQ(sender.Wait(), 4);
  EXPECT_THAT(sender.err(), HasSubstr("line 2: conflict"));
}

TEST_F(TopicCommandsTest, AnEmptyLogStillMakesItsPromise) {
  for (int i = 0; i < 2; ++i) Ok({"send", "a", "log", "--lines", "--create"});
  EXPECT_EQ(LogOfA(), "");
  Ok({"send", "b", "log", "--lines", "--start", "q"});
  EXPECT_THAT(Json("b"), HasSubstr(R"("queue":"q")"));
}

TEST_F(TopicCommandsTest, ARerunWithAKeyAddsNothingTwice) {
  const Words send = {"send", "a", "log", "--lines", "--create", "--key", "k"};
  Ok(send, "same\nsame\n");
  Ok(send, "same\nsame\nmore\n");
  ExpectFailure(send, 4, "line 2: conflict: item 1", "same\nother\n");
  EXPECT_EQ(LogOfA(), "same\nsame\nmore\n");
}

TEST_F(TopicCommandsTest, NothingIsSentAfterALineThatIsNotOfTheType) {
  ExpectFailure({"send", "a", "log", "--lines", "--type", "json", "--create"}, 2,
                "line 3: ", "[1]\n\n[2\n[3]\n");
  EXPECT_EQ(LogOfA(), "[1]\n");
}

TEST_F(TopicCommandsTest, TheLinesOfARetriedCommandAreReset) {
  const Process worker = Start({"work", "q"}, R"(
      printf 'same\nattempt %s\n' $PROMISED_ATTEMPT | promisectl send a log --lines --key k --create
      test $PROMISED_ATTEMPT = 2 || exit 75)");
  Ok({"submit", "q", "--id", "a", "--backoff", "1ms"});
  const Finished read = server_.Ctl({"read", "a", "log"});
  EXPECT_EQ(read.exit_code, 0);
  EXPECT_EQ(read.out, "same\nattempt 1\nsame\nattempt 2\n");
  EXPECT_THAT(read.err, HasSubstr("reset: attempt 1 was given up"));
  EXPECT_THAT(Ok({"read", "a", "log", "--json", "--after", "1", "--count", "1"}),
              AllOf(StartsWith(R"({"index":2,"reset":true)"), HasSubstr(R"("attempt":2)")));
}

TEST_F(TopicCommandsTest, AnAskPrintsTheReplyOrTimesOut) {
  const Process asker = server_.StartCtl({"send", "a", "t", "ping", "--ask", "--create"});
  Ok({"resolve", FirstAsk("t"), "pong"});
  EXPECT_EQ(asker.Finish().out, "pong");
  ExpectFailure({"send", "a", "t", "--ask", "--timeout", "1ms"}, 8, "timeout");
}

TEST_F(TopicCommandsTest, GetAndExplainShowTheUnreadMessagesOfAStepThatASendStarted) {
  Ok({"send", "a", "plan", "x", "--start", "q", "--input", "[1]", "--input-type", "json"});
  EXPECT_THAT(Ok({"apply", "-"}, R"({"op":"send","id":"a","topic":"plan","value":{"n":1}})"),
              HasSubstr(R"("index":1)"));
  EXPECT_THAT(Ok({"get", "a"}), AllOf(HasSubstr("input       [1]\n"),
                                      HasSubstr("topic       plan: 2 items, 2 unread\n")));
  EXPECT_THAT(Ok({"explain", "a"}), HasSubstr("2 unread in plan"));
  Ok({"cancel", "a"});
  const Finished late = server_.Ctl({"apply", "-"}, R"({"op":"send","id":"a","topic":"plan"})");
  EXPECT_EQ(late.exit_code, 4);
  EXPECT_THAT(late.err, HasSubstr("takes no more items"));
}

TEST_F(TopicCommandsTest, BadUsageSaysWhatToDo) {
  const std::pair<Words, const char*> cases[] = {
      {{"send", "a", "a log", "--lines"}, "A-Z a-z 0-9"},
      {{"send", "a", "t", "x", "--lines"}, "not both"},
      {{"send", "a", "t", "--lines", "--ask"}, "not both"},
      {{"send", "a", "t", "--create", "--start", "q"}, "not both"},
      {{"send", "a", "t", "--start", ""}, "queue"},
      {{"send", "a", "t", "--key", ""}, "--key is empty"},
      {{"send", "a", "t", "--input", "x"}, "--input needs --start"},
      {{"send", "a", "t", "--timeout", "1s"}, "--timeout needs --ask"},
      {{"read", "a", "t", "--last", "--after", "1"}, "not both"},
      {{"callback-url", "a", "--topic", ""}, "topic is empty"}};
  for (const auto& [words, message] : cases) ExpectFailure(words, 2, message);
}

}  // namespace
}  // namespace promised::test
