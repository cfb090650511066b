#include "absl/strings/escaping.h"
#include "tests/fronts/curl.h"

namespace promised::test {
namespace {

std::string NewCallback(const TestServer& server, const std::string& id) {
  Printed(server.Ctl({"create", id}));
  return Printed(server.Ctl({"callback-url", id}));
}

std::string MovedTo(const TestServer& server, const std::string& url) {
  return server.http_address() + url.substr(url.find("/callback/"));
}

TEST(CallbackTest, CurlWakesAGrpcWaiterAndTouchesNoOtherPromise) {
  const TestServer server({.http = true});
  const std::string url = NewCallback(server, "order/1");
  Printed(server.Ctl({"create", "order/2"}));
  const Process waiter = server.StartCtl({"wait", "order/1"});
  ASSERT_TRUE(AwaitMetric(server, "waits 1"));

  for (const char* method : {"GET", "PUT", "DELETE"})
    EXPECT_EQ(Curl({"-X", method, url}).status, 405);
  EXPECT_EQ(Curl({"-I", url + "/reject"}).status, 405);
  const std::string base = url.substr(0, url.rfind('/') + 1);
  std::string ticket;
  ASSERT_TRUE(absl::WebSafeBase64Unescape(url.substr(base.size()), &ticket));
  ASSERT_THAT(ticket, testing::EndsWith("order/1"));
  ticket.back() = '2';
  EXPECT_EQ(Curl({"-d", "x", base + absl::WebSafeBase64Escape(ticket)}).status, 404);
  EXPECT_THAT(Printed(server.Ctl({"status", "--json"})), HasSubstr(R"("revision":0)"));

  const Words post = {"--json", R"({"id":"order/2", "eur":30.10})",
                      url + "?id=order/2&namespace=x"};
  EXPECT_EQ(Curl(post).body, "{\"result\":\"applied\"}\n");
  EXPECT_EQ(Printed(waiter.Finish()), R"({"id":"order/2", "eur":30.10})");
  EXPECT_THAT(Curl(post), Responds(200, "duplicate"));
  const Fetched late = Curl({"-d", "no", url + "/reject"});
  EXPECT_EQ(late.status, 409);
  EXPECT_EQ(late.body, "{\"result\":\"conflict\"}\n");
  EXPECT_THAT(Printed(server.Ctl({"get", "order/2"})), HasSubstr("pending"));
}

TEST(CallbackTest, TheBodyBecomesTheValueOrTheReason) {
  const TestServer server({.in_memory = true, .http = true});
  int count = 0;
  const auto settled = [&](const std::string& type, const std::string& body,
                           const char* suffix = "") {
    const std::string id = std::to_string(++count);
    const Fetched sent = Curl(
        {"-H", "Content-Type:" + type, "--data-binary", "@-", NewCallback(server, id) + suffix},
        body);
    return Fetched{sent.status, Printed(server.Ctl({"get", id, "--json"}))};
  };
  EXPECT_THAT(settled("", ""), Responds(200, R"("value":null)"));
  EXPECT_THAT(settled("application/x-www-form-urlencoded", "a=1&b"),
              Responds(200, R"("value":"a=1&b",)"));
  EXPECT_THAT(settled("Application/JSON; charset=utf-8", "[1.0]"),
              Responds(200, R"("value":[1.0],"create)"));
  EXPECT_THAT(settled("image/png", std::string("\0\xff", 2)),
              Responds(200, R"({"$base64":"AP8="},"type":"image/png")"));
  EXPECT_THAT(settled("", "declined", "/reject"), Responds(200, R"("reason":"declined")"));
  EXPECT_THAT(settled("application/json", "{"), Responds(400, "pending"));
  EXPECT_THAT(settled("", std::string(8 << 20, 'x')), Responds(200, "fulfilled"));
  EXPECT_THAT(settled("", std::string((8 << 20) + 1, 'x')), Responds(413, "pending"));
}

TEST(CallbackTest, AUrlOutlivesARestartAndAMoveAndWorksOnAnyServer) {
  TestServer first({.flags = {"--public-url", "https://hooks.example/p/"}, .http = true});
  const std::string restarted = NewCallback(first, "restarted");
  const std::string moved = NewCallback(first, "moved");
  EXPECT_THAT(moved, testing::StartsWith("https://hooks.example/p/callback/"));
  first.Kill();
  first.Start();
  EXPECT_THAT(Curl({"-d", "", "-H", "Host: hooks.example", MovedTo(first, restarted)}),
              Responds(200, "applied"));

  // The export must carry the key that this retires.
  Printed(first.Ctl({"namespace", "rotate-key", "default", "--grace", "1h"}));
  const TempFolder folder;
  const TestPostgres postgres;
  Printed(first.Ctl({"export", folder.PathOf("all")}));
  Printed(
      RunProgram({kServerProgram, "--postgres", postgres.url(), "--import", folder.PathOf("all")}));
  const TestServer second({.postgres = postgres.url(), .http = true});
  const TestServer third({.postgres = postgres.url(), .http = true});
  EXPECT_THAT(Curl({"-d", "", MovedTo(second, moved)}), Responds(200, "applied"));
  Printed(second.Ctl({"-n", "new", "create", "a"}));
  const std::string shared = Printed(second.Ctl({"-n", "new", "callback-url", "a"}));
  EXPECT_THAT(Curl({"-d", "", MovedTo(third, shared)}), Responds(200, "applied"));

  EXPECT_EQ(Printed(second.Ctl({"namespace", "rotate-key", "new", "--grace", "0s", "--json"})),
            R"({"result":"applied"})");
  EXPECT_EQ(Curl({"-d", "", MovedTo(third, shared)}).status, 404);
  EXPECT_THAT(
      Curl({"-d", "", MovedTo(second, Printed(third.Ctl({"-n", "new", "callback-url", "a"})))}),
      Responds(200, "duplicate"));

  // The same history elsewhere has another key.
  const TestServer stranger({.in_memory = true, .http = true});
  NewCallback(stranger, "restarted");
  EXPECT_EQ(Curl({"-d", "", MovedTo(stranger, restarted)}).status, 404);
}

}  // namespace
}  // namespace promised::test
