// Callers that are slow, large, many or malformed.

#include <boost/version.hpp>
#include <deque>
#include <filesystem>

#include "tests/fronts/curl.h"
#include "tests/harness/socket.h"

namespace promised::test {
namespace {

constexpr char kLongWait[] = "GET /v1/wait?id=a&allow_missing=true&max_wait=1h";
// A newer Beast refuses one by itself.
constexpr const char* kLongChunkExtension = BOOST_VERSION >= 109000 ? "400" : "431";

TEST(HttpLimitsTest, WhatIsOversizedOrMalformedIsRefusedAndCutOff) {
  const TestServer server({.in_memory = true, .http = true});
  const std::string post = "POST /v1/create";
  const std::string chunked = "Transfer-Encoding: chunked\r\n";
  for (const auto& [request, status] : std::vector<std::pair<std::string, std::string>>{
           {Head(post, "Content-Length: 16777217\r\n"), "413"},
           {Head(post, "Content-Length: 16777217\r\nExpect: 100-continue\r\n"), "413"},
           {Head(post, chunked) + "2000000\r\n" + std::string(17 << 20, ' '), "413"},
           {Head(post, chunked) + "1;" + std::string(40'000, 'x'), kLongChunkExtension},
           {Head("GET /" + std::string(40'000, 'x')), "431"},
           {Head(post, "X: " + std::string(40'000, 'x') + "\r\n"), "431"},
           {Head(post, "Content-Length: 2\r\n" + chunked) + "{}", "400"},
           {Head(post, "Content-Length: 2\r\nContent-Length: 3\r\n") + "{}", "400"},
           {Head(post, "Transfer-Encoding: gzip\r\n"), "400"},
           {Head(post, "Content-Length: 2\r\nContent-Encoding: gzip\r\n") + "{}", "415"},
           {post + " HTTP/1.1\r\n\r\n", "400"},
           {"\x16\x03\x01 hello\r\n\r\n", "400"}}) {
    EXPECT_THAT(RawCaller(server.http_address(), request).Rest(),
                testing::StartsWith("HTTP/1.1 " + status))
        << request.substr(0, 120);
  }
  EXPECT_THAT(Printed(server.Ctl({"status", "--json"})), HasSubstr(R"("total_pending":0)"));
}

TEST(HttpLimitsTest, RequestsMayBePipelinedAndChunkedButNotHiddenInABody) {
  const TestServer server({.in_memory = true, .http = true});
  const std::string hidden = Head("POST /v1/create");
  const std::string answers =
      RawCaller(server.http_address(),
                Head("POST /v1/create", "Transfer-Encoding: chunked\r\n") +
                    "4\r\n{\"id\r\n6\r\n\":\"a\"}\r\n0\r\n\r\n" +
                    Head("GET /v1/get?id=a",
                         "Content-Length: " + std::to_string(hidden.size()) + "\r\n") +
                    hidden)
          .Rest();
  EXPECT_THAT(answers, testing::ContainsRegex("200 OK.*applied.*200 OK.*Connection: close"));
  EXPECT_THAT(Printed(server.Ctl({"status", "--json"})), HasSubstr(R"("total_pending":1)"));
}

TEST(HttpLimitsTest, SlowCallersAreCutOffButWaitersAreNot) {
  const TestServer server({.in_memory = true, .flags = {"--http-timeout", "2s"}, .http = true});
  Printed(server.Ctl({"resolve", "big", "--create", "--file", "-"}, std::string(2 << 20, '\1')));
  const RawCaller waiter(server.http_address(), Head(kLongWait, "Connection: close\r\n"));
  const RawCaller silent(server.http_address(), "");
  const RawCaller half_a_body(server.http_address(),
                              Head("POST /v1/create", "Content-Length: 2\r\n") + "{");
  const RawCaller not_reading(server.http_address(), Head("GET /v1/watch?after_revision=0"));
  const RawCaller dripping(server.http_address(), "GET /healthz HTTP/1.1\r\nX: ");
  EXPECT_TRUE(Eventually([&] { return !dripping.Send("x"); }));
  EXPECT_EQ(silent.Rest(), "");
  EXPECT_THAT(half_a_body.Rest(), testing::ContainsRegex("^HTTP/1.1 408.*--http-timeout"));
  EXPECT_TRUE(AwaitMetric(server, "streams 0"));
  Printed(server.Ctl({"resolve", "a", "--create"}));
  EXPECT_THAT(waiter.Rest(), HasSubstr("fulfilled"));
}

TEST(HttpLimitsTest, WaitersHoldNoThreadsAndAreReleasedWhenTheyGo) {
  const TestServer server({.in_memory = true, .http = true});
  const auto threads = [&] {
    return std::distance(
        std::filesystem::directory_iterator("/proc/" + std::to_string(server.pid()) + "/task"), {});
  };
  const auto before = threads();
  std::deque<RawCaller> callers;
  for (int i = 0; i < 300; ++i) {
    callers.emplace_back(server.http_address(), Head(kLongWait));
    callers.emplace_back(server.http_address(), Head("GET /v1/watch"));
  }
  ASSERT_TRUE(AwaitMetric(server, "waits 300"));
  ASSERT_TRUE(AwaitMetric(server, "streams 300"));
  // gRPC starts and ends a few by itself.
  EXPECT_LT(threads(), before + 10);
  callers.clear();
  EXPECT_TRUE(AwaitMetric(server, "waits 0"));
  EXPECT_TRUE(AwaitMetric(server, "streams 0"));
}

TEST(HttpLimitsTest, AtTheLimitSilentConnectionsGiveWayAndWaitersDoNot) {
  TestServer server({.in_memory = true,
                     .flags = {"--max-http-connections", "2", "--http-timeout", "1h"},
                     .http = true});
  std::deque<RawCaller> callers;
  for (int i = 0; i < 10; ++i) callers.emplace_back(server.http_address(), "");
  EXPECT_EQ(Curl({server.http_address() + "/healthz"}).status, 200);
  EXPECT_EQ(callers.front().Rest(), "");
  for (const char* count : {"1", "2"}) {
    callers.emplace_back(server.http_address(), Head(kLongWait));
    ASSERT_TRUE(Eventually([&] {
      return server.Ctl({"status", "--json"}).out.find(std::string("\"waits\":") + count) !=
             std::string::npos;
    }));
  }
  EXPECT_THAT(Curl({server.http_address() + "/v1/list"}), Responds(429, "--max-http-connections"));
  EXPECT_EQ(Curl({server.http_address() + "/healthz"}).status, 200);
  EXPECT_TRUE(AwaitMetric(server, "http_responses_total{status=\"429\"} 1"));
  Printed(server.Ctl({"create", "b"}));
  EXPECT_EQ(Curl({"-d", "x", Printed(server.Ctl({"callback-url", "b"}))}).status, 200);
  EXPECT_EQ(server.Stop(), 0);
  EXPECT_THAT(callers.back().Rest(), testing::ContainsRegex("^HTTP/1.1 503.*stopping"));
}

TEST(HttpLimitsTest, AWaiterThatSendsOnAndOnIsCutOff) {
  const TestServer server({.in_memory = true, .http = true});
  EXPECT_EQ(RawCaller(server.http_address(), Head(kLongWait) + std::string(40'000, 'x')).Rest(),
            "");
  EXPECT_TRUE(AwaitMetric(server, "waits 0"));
}

TEST(HttpLimitsTest, LargeResponsesThatNobodyReadsShareOneBound) {
  const TestServer server({.in_memory = true, .flags = {"--http-timeout", "1h"}, .http = true});
  std::deque<RawCaller> callers;
  for (int i = 0; i < 30; ++i) callers.emplace_back(server.http_address(), Head(kLongWait));
  ASSERT_TRUE(AwaitMetric(server, "waits 30"));
  // 12 MiB as JSON.
  Printed(server.Ctl({"resolve", "a", "--create", "--file", "-"}, std::string(2 << 20, '\1')));
  EXPECT_TRUE(Eventually([&] {
    return Curl({server.http_address() + "/metrics"}).body.find("status=\"503\"") !=
           std::string::npos;
  }));
  callers.clear();
  EXPECT_TRUE(
      Eventually([&] { return Curl({server.http_address() + "/v1/get?id=a"}).status == 200; }));
}

TEST(HttpLimitsTest, ATokenThatIsRemovedWhileTheBodyComesWritesNothing) {
  const TempFolder folder;
  const std::string token = MakeToken(folder.PathOf("tokens"), {"--rights", "admin"});
  const TestServer server({.in_memory = true,
                           .flags = {"--tokens", folder.PathOf("tokens"), "--http-timeout", "1h"},
                           .http = true});
  const RawCaller caller(
      server.http_address(),
      Head("POST /v1/create",
           "Connection: close\r\nContent-Length: 2\r\nAuthorization: Bearer " + token + "\r\n"));
  ASSERT_TRUE(AwaitMetric(server, "http_connections 2", Bearer(token)));
  folder.Write("tokens", "");
  ASSERT_TRUE(server.AwaitLog("reloaded the tokens"));
  caller.Send("{}");
  EXPECT_THAT(caller.Rest(), testing::ContainsRegex("^HTTP/1.1 503.*changed or removed"));
}

}  // namespace
}  // namespace promised::test
