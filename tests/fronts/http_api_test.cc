#include "tests/fronts/curl.h"

namespace promised::test {
namespace {

class HttpApiTest : public testing::Test {
 protected:
  std::string Url(const std::string& route) const {
    return server_.http_address() + "/v1/" + route;
  }
  Fetched Get(const std::string& route, const Words& more = {}) const {
    return Curl(more + Words{Url(route)});
  }
  Fetched Post(const std::string& route, const std::string& body) const {
    return Curl({"--data-binary", "@-", Url(route)}, body);
  }
  void Resolve(const std::string& id) const {
    ASSERT_EQ(Post("resolve", R"({"create":true,"id":")" + id + "\"}").status, 200);
  }

  TestServer server_{{.flags = {"--http-host", "box.example,other.example"}, .http = true}};
};

TEST_F(HttpApiTest, CurlCanBeAWorker) {
  const Process idle = StartCurl({"--json", R"({"queue":"q","name":"w"})", Url("lease")});
  Post("submit", R"({"id":"s","queue":"q","value":{"n":1},"hold":true,"attempt_timeout":"1m"})");
  EXPECT_EQ(Finish(idle).body,
            R"({"tasks":[{"id":"s","lease_token":3,"attempt":1,"lease":"30s","time_left":"1m",)"
            R"("state":"fulfilled","input":{"n":1}}]})"
            "\n");
  EXPECT_THAT(Post("heartbeat", R"({"id":"s","lease_token":3})"), Responds(200, "applied"));
  EXPECT_THAT(Post("complete", R"({"id":"s","lease_token":3,"reject":"bug"})"),
              Responds(200, R"("stage":"held")"));
  EXPECT_THAT(Post("heartbeat", R"({"id":"s","lease_token":3})"), Responds(409, "conflict"));
  EXPECT_THAT(Get("list?stage=held&since=1h&sort=newest&limit=1"),
              Responds(200, R"("worker":"w","failure":"bug")"));
  EXPECT_THAT(Post("retry", R"({"queue":"q"})"), Responds(200, R"({"count":1,)"));
  EXPECT_THAT(Post("lease", R"({"queue":"q"})"), Responds(200, R"("lease_token":4,)"));
  EXPECT_THAT(Post("complete", R"({"id":"s","lease_token":4,"value":"done"})"),
              Responds(200, "fulfilled"));
  EXPECT_THAT(Get("get?id=s"), Responds(200, R"("input":{"n":1})"));
  EXPECT_EQ(Post("lease", R"({"queue":"q","max_wait":"0s"})").body, "{\"tasks\":[]}\n");
}

TEST_F(HttpApiTest, ABadSelectionOrSettingIsNamedAndChangesNothing) {
  Resolve("a");
  EXPECT_THAT(Post("delete", R"({"prefix":""})"), Responds(400, "it is empty"));
  EXPECT_THAT(Post("delete", R"({"prefix":"a","tags":{}})"), Responds(400, "is empty"));
  EXPECT_THAT(Post("cancel", R"({"id":"typo","dry_run":false})"), Responds(404, "typo"));
  EXPECT_THAT(Post("delete", R"({"ids":[],"all":true})"), Responds(400, "is empty"));
  EXPECT_THAT(Post("delete", ""), Responds(400, "nothing is selected"));
  EXPECT_THAT(Post("delete-namespace", ""), Responds(400, "is missing"));
  EXPECT_THAT(Post("queue", R"({"queue":"q","rate":"fast"})"), Responds(400, "100/1m"));
  EXPECT_THAT(Post("queue", R"({"queue":"q","rate":"5/10"})"), Responds(400, "no valid period"));
  EXPECT_THAT(Post("queue", R"({"queue":"q","concurrency":0})"), Responds(400, "none"));
  EXPECT_THAT(Post("complete", R"({"id":"a","lease_token":1,"value":1,"postpone":"1s"})"),
              Responds(400, "not both"));
  EXPECT_THAT(Get("list?stage=stuck"), Responds(400, "held"));
  EXPECT_THAT(Get("list?since=yesterday"), Responds(400, "since"));
  EXPECT_THAT(
      Post("apply",
           R"([{"op":"delete","id":"a","dry_run":true},{"op":"queue","queue":"q","rate":"5/s"}])"),
      Responds(200,
               R"([{"count":1,"skipped_count":0,"skipped":[]},{"result":"applied","queue":{)"));
}

TEST_F(HttpApiTest, ReadsGiveTheJsonThatPromisectlPrints) {
  EXPECT_THAT(Post("create", R"({"id":"a b/é&","tags":{"k":"v=1"}})"),
              Responds(200, R"({"result":"applied","promise":{"id":"a b/é&")"));
  Post("all",
       "\xef\xbb\xbf"
       R"({"id":"j","inputs":["a b/é&","b"],"create":true})");
  Post("resolve", R"({"id":"b","value":{"big":12345678901234567890.10}})");
  const auto printed = [&](const Words& words) { return server_.Ctl(words + Words{"--json"}).out; };
  EXPECT_THAT(Get("get?id=b"), Responds(200, "12345678901234567890.10"));
  EXPECT_EQ(Get("get?id=a+b%2F%C3%A9%26").body, printed({"get", "a b/é&"}));
  EXPECT_EQ(Get("explain?id=j").body, printed({"explain", "j"}));
  EXPECT_EQ(Get("status").body, printed({"status"}));
  EXPECT_EQ(Get("callback-url?id=b").body, printed({"callback-url", "b"}));
  EXPECT_EQ(Get("list-inputs?id=j").body, "{\"inputs\":[\"a b/é&\",\"b\"]}\n");
  EXPECT_EQ(Get("list?tag=k=v=1&state=pending").body,
            "{\"promises\":[" + Printed(server_.Ctl({"get", "a b/é&", "--json"})) +
                "],\"revision\":1}\n");
  EXPECT_THAT(Get("get?id=b&namespace=other"), Responds(404, "NOT_FOUND"));
  EXPECT_THAT(Post("reject", R"({"id":"b"})"),
              Responds(409, R"({"result":"conflict","promise":{"id":"b")"));
}

TEST_F(HttpApiTest, PagesAndReferencesLeadToEverything) {
  for (const std::string id : {"a", "b"}) {
    Post("resolve", R"({"create":true,"id":")" + id + R"(","value":")" +
                        std::string(2'000'000, id[0]) + "\"}");
  }
  EXPECT_THAT(Post("all", R"({"id":"j","inputs":["a","b"]})"),
              Responds(200, R"({"$reference":{"revision":3,)"));
  EXPECT_GT(Get("read-value?revision=3").body.size(), 4'000'000);
  const std::string first = Get("list?page_size=2").body;
  const std::size_t end = first.rfind('"');
  const std::size_t start = first.rfind('"', end - 1) + 1;
  EXPECT_THAT(Get("list?page_token=" + first.substr(start, end - start)),
              Responds(200, R"({"promises":[{"id":"j")"));
}

TEST_F(HttpApiTest, ApplyAnswersEachOperationInOrder) {
  EXPECT_THAT(
      Post("apply",
           R"([{"op":"create","id":"a"},{"op":"fly"},{"op":"get","id":"b"},{"op":"get","id":"a"}])")
          .body,
      testing::ContainsRegex(
          R"(^\[\{"result":"applied".*unknown op.*NOT_FOUND.*,\{"promise":\{"id":"a")"));
  std::string flood = "[0";
  while (flood.size() < 1'000'000) flood += ",0";
  EXPECT_THAT(Post("apply", flood + "]"), Responds(400, "past every limit"));
  EXPECT_EQ(Post("apply", "[]").body, "[]\n");
}

TEST_F(HttpApiTest, BytesGoInAsTheyComeOutButOnlyWithAType) {
  const std::string value = R"("value":{"$base64":"AP8="})";
  EXPECT_THAT(Post("resolve", R"({"id":"a","create":true,)" + value + R"(,"type":"image/png"})"),
              Responds(200, value + R"(,"type":"image/png")"));
  EXPECT_EQ(server_.Ctl({"wait", "a"}).out, std::string("\0\xff", 2));
  Post("resolve", R"({"id":"b","create":true,)" + value + "}");
  EXPECT_EQ(server_.Ctl({"wait", "b"}).out, R"({"$base64":"AP8="})");
  EXPECT_THAT(Post("resolve", R"({"id":"c","value":{"$base64":"!"},"type":"bytes"})"),
              Responds(400, "$base64"));
}

TEST_F(HttpApiTest, AMistakeIsNamed) {
  EXPECT_THAT(Post("create", R"({"id":"a","timout":"1s"})"),
              Responds(400, "unknown key \\\"timout"));
  EXPECT_THAT(Post("create", R"({"id":"a","timeout":30})"), Responds(400, "30s"));
  EXPECT_THAT(Post("create", "id=a"), Responds(400, "invalid JSON"));
  EXPECT_THAT(Post("race", R"({"inputs":[]})"), Responds(400, "at least one input"));
  EXPECT_THAT(Post("create?namespace=a/b", "{}"), Responds(400, "1 to 63"));
  EXPECT_THAT(Get("get"), Responds(400, "id is empty"));
  EXPECT_THAT(Get("get?id=%ff"), Responds(400, "not UTF-8"));
  EXPECT_THAT(Get("get?id=100%"), Responds(400, "%25"));
  EXPECT_THAT(Get("get?id=a&id=b"), Responds(400, "twice"));
  EXPECT_THAT(Get("list?prefx=a"), Responds(400, "unknown parameter"));
  EXPECT_THAT(Get("list?state=done"), Responds(400, "not a state"));
  EXPECT_THAT(Get("wait?id=a&max_wait=5"), Responds(400, "5s"));
  EXPECT_THAT(Get("create"), Responds(405, "POST"));
  EXPECT_THAT(Get("nothing"), Responds(404, "no such route"));
  EXPECT_THAT(Get("status"), Responds(200, R"("namespaces":[])"));
}

TEST_F(HttpApiTest, AWaitAnswersOnSettlementOrSaysThatItIsStillPending) {
  EXPECT_EQ(Get("wait?id=a").status, 404);
  EXPECT_THAT(Get("wait?id=a&allow_missing=true&max_wait=0s"), Responds(202, "null"));
  Post("create", R"({"id":"a"})");
  EXPECT_THAT(Get("wait?id=a&max_wait=10ms"), Responds(202, R"("state":"pending")"));
  const Process waiter = StartCurl({Url("wait?id=a&max_wait=1h")});
  ASSERT_TRUE(AwaitMetric(server_, "waits 1"));
  Printed(server_.Ctl({"reject", "a", "no stock"}));
  EXPECT_THAT(Finish(waiter), Responds(200, R"("reason":"no stock")"));
}

TEST_F(HttpApiTest, AWatchResumesByLastEventId) {
  Resolve("p/1");
  const Process watch = StartCurl({Url("watch?prefix=p/")});
  ASSERT_TRUE(watch.AwaitOutput("id: 1\n\n"));
  Resolve("p/2");
  ASSERT_TRUE(watch.AwaitOutput("id: 2\ndata: {\"id\":\"p/2\""));
  EXPECT_EQ(server_.Stop(), 0);
  EXPECT_TRUE(watch.AwaitOutput("event: error\ndata: {\"error\":{\"code\":\"UNAVAILABLE\""));
  EXPECT_EQ(watch.Wait(), 0);

  server_.Start();
  Resolve("other");
  Resolve("p/3");
  const Process resumed =
      StartCurl({"-H", "Last-Event-ID: 2", Url("watch?prefix=p/&after_revision=0")});
  ASSERT_TRUE(resumed.AwaitOutput("id: 4\ndata: {\"id\":\"p/3\""));
  EXPECT_THAT(resumed.out(), Not(testing::ContainsRegex("p/1|p/2|other")));
  EXPECT_THAT(Get("watch?id=p/1&id=p/3").body, testing::ContainsRegex("p/1.*p/3.*event: end\n"));
  EXPECT_THAT(Get("watch?after_revision=99"), Responds(410, "OUT_OF_RANGE"));
}

TEST_F(HttpApiTest, APageOfAnotherSiteIsRefused) {
  const std::string port = server_.http_address().substr(server_.http_address().find(':'));
  for (const std::string& header :
       Words{"Origin: https://evil.example", "Origin: null", "Origin: http://127.0.0.1:1",
             "Host: evil.example" + port, "Host: localhost.evil.example",
             "Host: 127.0.0.1.evil.example", "Sec-Fetch-Site: cross-site",
             "Sec-Fetch-Site: same-site"}) {
    EXPECT_EQ(Curl({"-H", header, "-d", "{}", Url("create")}).status, 403) << header;
    EXPECT_EQ(Get("list", {"-H", header}).status, 403) << header;
  }
  EXPECT_EQ(Get("list", {"-H", "Host: evil.example", "-H", "Origin: http://evil.example"}).status,
            403);
  for (const std::string& host :
       Words{"localhost" + port, "[::1]" + port, "BOX.example", "other.example:80"}) {
    EXPECT_THAT(Get("list", {"-H", "Host: " + host, "-H", "Origin: http://" + host}),
                Responds(200, R"("promises":[])"));
  }
}

}  // namespace
}  // namespace promised::test
