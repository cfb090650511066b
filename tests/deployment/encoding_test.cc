// The ways that senders encode a callback's body.

#include "tests/deployment/probes.h"

namespace promised::test {
namespace {

class EncodingTest : public testing::Test {
 protected:
  Fetched Post(const Words& headers, const std::string& body) {
    const std::string id = "hook" + std::to_string(++count_);
    Printed(server_.Ctl({"create", id}));
    Words words = {"--data-binary", "@-", Printed(server_.Ctl({"callback-url", id}))};
    for (const std::string& header : headers) words = words + Words{"-H", header};
    const Fetched sent = Curl(words, body);
    return {sent.status, sent.status == 200 ? server_.Ctl({"wait", id}).out : sent.body};
  }

  // What a waiter gets.
  std::string Read(const std::string& type, const std::string& body) {
    return Post({"Content-Type: " + type}, body).body;
  }

  static std::string In(const std::string& charset, const std::string& text) {
    return RunProgram({"iconv", "-f", "utf-8", "-t", charset}, text).out;
  }

  TestServer server_{{.in_memory = true, .http = true}};
  int count_ = 0;
};

constexpr char kMark[] = "\xef\xbb\xbf";

TEST_F(EncodingTest, JsonWithAMarkOrHalfAnEmojiIsTaken) {
  EXPECT_EQ(Read("application/json", kMark + std::string("[1]")), "[1]");
  EXPECT_EQ(Read("application/cloudevents+json", kMark + std::string("[1]")), "[1]");
  EXPECT_EQ(Read("application/json", R"(["cut \ud83d","\ude00\uD83D\ud83d\ude00","\\ud83d"])"),
            R"(["cut \ufffd","\ufffd\ufffd\ud83d\ude00","\\ud83d"])");
  EXPECT_EQ(
      Read("application/json", "[\"\xf0\x9f\",\"\xed\xa0\xbd\",\"\xed\xa0\xbd\xed\xb8\x80\"]"),
      R"(["\ufffd","\ufffd","\ud83d\ude00"])");
  EXPECT_EQ(Read("application/json; charset=utf-16le", std::string("\"\0\x3d\xd8\"\0", 6)),
            "\"\xef\xbf\xbd\"");
}

TEST_F(EncodingTest, TheReaderGetsTheTextThatWasSent) {
  for (const auto& [charset, text] :
       std::vector<std::pair<std::string, std::string>>{{"ISO-8859-1", "café"},
                                                        {"windows-1252", "30 €"},
                                                        {"Shift_JIS", "支払い"},
                                                        {"UTF-16", "paid 😀"},
                                                        {"UTF-16LE", "paid"},
                                                        {"UTF-16BE", "支払い"},
                                                        {"UTF-32", "é"}}) {
    EXPECT_EQ(Read("text/plain; charset=" + charset, In(charset, text)), text) << charset;
    const std::string json = "[\"" + text + "\"]";
    EXPECT_EQ(Read("application/json;Charset=\"" + charset + "\"", In(charset, json)), json)
        << charset;
  }
  EXPECT_EQ(Read("application/json", In("UTF-16BE", "[\"é\"]")), "[\"é\"]");
  EXPECT_EQ(Read("text/plain", In("UTF-16", "é")), "é");
  EXPECT_EQ(Read("text/plain; charset=utf-16", In("UTF-16BE", "一二")), "一二");
  EXPECT_EQ(Read("text/plain; charset=utf-16", In("UTF-16LE", "paid")), "paid");
  EXPECT_EQ(Read("text/plain; charset=ks_c_5601-1987", In("CP949", "똠")), "똠");
  EXPECT_EQ(Read("application/json; charset=Shift_JIS", R"("a\nb~")"), R"("a\nb~")");
  EXPECT_EQ(Read("application/x-www-form-urlencoded; charset=ISO-8859-1", "n=caf%E9+1&m=a+%26"),
            "n=caf%C3%A9%201&m=a+%26");
}

TEST_F(EncodingTest, WhatCannotBeConvertedIsKeptAsItCame) {
  EXPECT_EQ(Read("text/plain; charset=ISO-8859-1", "café"), "café");
  EXPECT_EQ(Read("application/json; charset=utf-16", "[12]"), "[12]");
  EXPECT_EQ(Read("application/x-www-form-urlencoded; charset=utf-16", "a=12"), "a=12");
  const std::string binary("\xff\xfe\0\xd8\1\2", 6);
  EXPECT_EQ(Read("application/x-www-form-urlencoded", binary), binary);
  EXPECT_EQ(Read("", binary), binary);
  EXPECT_EQ(Read("text/plain; charset=nonsense", "a\xff"), "a\xff");
  EXPECT_EQ(Read("text/plain; charset=koi8-r//IGNORE", "a\xff"), "a\xff");
  EXPECT_EQ(Read("application/xml; charset=ISO-8859-1", "<a>\xe9</a>"), "<a>\xe9</a>");
}

TEST_F(EncodingTest, ACompressedBodyIsTakenUpToTheLimit) {
  const auto gzipped = [](const std::string& bytes) { return RunProgram({"gzip"}, bytes).out; };
  const Words gzip = {"Content-Type: application/json", "Content-Encoding: gzip"};
  EXPECT_THAT(Post(gzip, gzipped("[1,") + gzipped("2]")), Responds(200, "[1,2]"));
  // Without its header and trailer, gzip is the bare deflate that some senders mean.
  const std::string whole = gzipped("[3]");
  EXPECT_THAT(Post({"Content-Encoding: deflate"}, whole.substr(10, whole.size() - 18)),
              Responds(200, "[3]"));
  EXPECT_THAT(Post(gzip, gzipped(std::string((8 << 20) + 1, ' '))), Responds(413, "decompressed"));
  EXPECT_THAT(Post(gzip, whole.substr(0, 12)), Responds(415, "not whole"));
  EXPECT_THAT(Post({"Content-Encoding: br"}, "x"), Responds(415, "gzip and deflate"));
}

TEST_F(EncodingTest, ARefusedCallbackIsLoggedAndCounted) {
  EXPECT_EQ(Post({"Content-Type: application/json"}, "{private").status, 400);
  EXPECT_EQ(Curl({"-d", "x", server_.http_address() + "/callback/forged"}).status, 404);
  EXPECT_EQ(Curl({server_.http_address() + "/callback/previewed"}).status, 405);
  ASSERT_TRUE(server_.AwaitLog("a callback was refused\" status=400 namespace=default id=hook1"));
  EXPECT_TRUE(AwaitMetric(server_, "callbacks_refused_total 2"));
  EXPECT_THAT(server_.log(), Not(HasSubstr("private")));
}

}  // namespace
}  // namespace promised::test
