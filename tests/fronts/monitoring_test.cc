#include <fstream>
#include <sstream>

#include "proto/json/reader.h"
#include "tests/fronts/curl.h"
#include "tests/harness/text.h"

namespace promised::test {
namespace {

TEST(MonitoringTest, PromtoolAcceptsTheMetricsAndTheManualHasEachOfThem) {
  const TestServer server({.in_memory = true, .http = true});
  Printed(server.Ctl({"submit", "ship"}));
  const std::string metrics = Curl({server.http_address() + "/metrics"}).body;
  EXPECT_THAT(
      metrics,
      HasSubstr("\npromised_tasks{namespace=\"default\",queue=\"ship\",stage=\"queued\"} 1\n"));
  const Finished checked = RunProgram({"promtool", "check", "metrics"}, metrics);
  EXPECT_EQ(checked.exit_code, 0) << checked.out << checked.err;

  const std::string manual = ReadFile(PROMISED_SOURCE_DIR "/docs/monitoring.md");
  for (const std::string& line : Lines(metrics)) {
    if (!line.starts_with("# TYPE ")) continue;
    EXPECT_THAT(manual, HasSubstr("`" + line.substr(7, line.rfind(' ') - 7) + "`"));
  }
}

TEST(MonitoringTest, ReadinessAndGrpcHealthFollowTheStore) {
  TestPostgres postgres;
  const TestServer server({.postgres = postgres.url(), .http = true});
  const auto probe = [&](const char* path) { return Curl({server.http_address() + path}).status; };
  const auto health = [&](const std::string& method) {
    return Process({kBufProgram, "curl", "--protocol", "grpc", "--http2-prior-knowledge", "--data",
                    "{}", "http://" + server.address() + "/grpc.health.v1.Health/" + method});
  };
  const Process watch = health("Watch");
  ASSERT_TRUE(watch.AwaitOutput("\"SERVING\""));
  EXPECT_EQ(probe("/readyz"), 200);

  postgres.Crash();
  ASSERT_TRUE(watch.AwaitOutput("NOT_SERVING"));
  EXPECT_EQ(probe("/readyz"), 503);
  EXPECT_EQ(probe("/healthz"), 200);
  EXPECT_THAT(health("Check").Finish().out, HasSubstr("NOT_SERVING"));
  EXPECT_TRUE(AwaitMetric(server, "ready 0"));

  postgres.Start();
  EXPECT_TRUE(Eventually([&] { return probe("/readyz") == 200; }));
  EXPECT_TRUE(Eventually(
      [&] { return watch.out().rfind("\"SERVING\"") > watch.out().find("NOT_SERVING"); }));
}

TEST(MonitoringTest, TheLogIsJsonWithNoSecretOrValueAndCannotBeFlooded) {
  const TempFolder folder;
  const std::string file = folder.PathOf("tokens");
  const std::string token = MakeToken(file, {"--rights", "admin", "--prefix", "a/"});
  TestServer server({.flags = {"--tokens", file, "--log-format", "json"}, .http = true});
  const std::string api = server.http_address() + "/v1/";
  const auto post = [&](const char* route, const char* body) {
    return Curl(Bearer(token) + Words{"-d", body, api + route}).status;
  };
  EXPECT_EQ(post("create", R"({"id":"a/1"})"), 200);
  const std::string url = Printed(server.Ctl({"callback-url", "a/1", "--token-file", "-"}, token));
  EXPECT_EQ(Curl({"--json", "classified", url}).status, 400);
  EXPECT_EQ(Curl({"-d", "classified", url}).status, 200);
  EXPECT_EQ(post("resolve", R"({"id":"b\" level=error","value":"classified"})"), 403);
  EXPECT_EQ(server.Ctl({"status", "--token-file", "-"}, token + "x").exit_code, 7);
  constexpr int kTries = 2'000;
  StartCurl(Bearer(token + "x") + Words(kTries, api + "status")).Wait();
  EXPECT_EQ(server.Stop(), 0);

  const std::string log = server.log();
  EXPECT_THAT(log, HasSubstr(R"("level":"warning","msg":"a call was not allowed","token":"test")"));
  EXPECT_THAT(log, HasSubstr(R"("msg":"a call was not authenticated","peer":")"));
  for (const std::string& secret :
       {token.substr(9, 16), url.substr(url.rfind('/'), 12), std::string("classified")}) {
    EXPECT_THAT(log, Not(HasSubstr(secret)));
  }
  std::istringstream lines(log);
  int count = 0;
  for (std::string line; std::getline(lines, line); ++count)
    EXPECT_TRUE(api::ReadJsonObject(line).ok()) << line;
  EXPECT_LT(count, kTries);
}

}  // namespace
}  // namespace promised::test
