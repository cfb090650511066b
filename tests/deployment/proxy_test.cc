// The programs behind nginx and HAProxy, and behind a name with several addresses.

#include "tests/harness/proxy.h"
#include "absl/strings/str_replace.h"
#include "tests/deployment/probes.h"
#include "tests/harness/shim.h"
#include "tests/harness/text.h"

namespace promised::test {
namespace {

class ProxyTest : public testing::Test {
 protected:
  TestProxy GrpcPass(const std::string& more = "") const {
    return TestProxy::Nginx(front_,
                            absl::StrCat("server { listen ", front_, " http2; ", more,
                                         " location / { grpc_pass ", server_.address(), "; } }"));
  }

  TestProxy Haproxy() const {
    return TestProxy::Haproxy(
        front_, absl::StrCat("listen grpc\n mode http\n bind ", front_, " proto h2\n server one ",
                             server_.address(), " proto h2"));
  }

  Process StartThrough(const Words& words, std::string input = "") const {
    return server_.StartCtl(Words{"--server", front_} + words, {.input = std::move(input)});
  }
  Finished Through(const Words& words, std::string input = "") const {
    return StartThrough(words, std::move(input)).Finish();
  }

  void ExpectBulkWritesToPass(int count) const {
    const std::string line =
        R"({"op":"resolve","create":true,"id":"r#","value":")" + std::string(2'000, 'x') + "\"}";
    const Finished applied = Through({"apply", "-"}, Repeated(line, count));
    EXPECT_EQ(applied.exit_code, 0) << applied.err;
    // Revisions follow the order of the file.
    EXPECT_THAT(Printed(server_.Ctl({"get", absl::StrCat("r", count - 1), "--json"})),
                HasSubstr(absl::StrCat(R"("revision":)", count, ",")));
  }

  // Without a bound of their own, these would outlast the test's patience.
  void ExpectAFreezeToBeNoticed() {
    Printed(Through({"create", "a"}));
    const Process patient = StartThrough({"wait", "a"});
    ASSERT_TRUE(AwaitMetric(server_, "waits 1"));
    server_.Freeze();
    std::vector<Process> callers;
    for (const Words& words : {Words{"wait", "a", "--max-wait", "2s"},
                               {"create", "b", "--retry-for", "1s"},
                               {"list", "--retry-for", "1s"}}) {
      callers.push_back(StartThrough(words));
    }
    for (const Process& caller : callers) {
      EXPECT_EQ(caller.Wait(), 6);
      ASSERT_THAT(caller.err(), HasSubstr("silent"));
    }
    server_.Thaw();
    Printed(Through({"resolve", "a", "thawed"}));
    EXPECT_EQ(Printed(patient.Finish()), "thawed");
  }

  // The block of docs/deployment.md in that language, with this test's addresses.
  std::string FromTheManual(const std::string& language, const TestServer& second) const {
    const std::string page = ReadFile(PROMISED_SOURCE_DIR "/docs/deployment.md");
    const std::size_t start = page.find('\n', page.find("```" + language));
    return absl::StrReplaceAll(page.substr(start, page.find("```", start) - start),
                               {{"10.0.0.1:7411", server_.address()},
                                {"10.0.0.2:7411", second.address()},
                                {"10.0.0.1:7412", server_.http_address()},
                                {"10.0.0.2:7412", second.http_address()},
                                {"10.0.0.9:7411", front_},
                                {"10.0.0.9:80", http_front_},
                                {"addr 10.0.0.1 port 7412", CheckOf(server_)},
                                {"addr 10.0.0.2 port 7412", CheckOf(second)}});
  }
  static std::string CheckOf(const TestServer& server) {
    return "addr " + absl::StrReplaceAll(server.http_address(), {{":", " port "}});
  }

  void ExpectTheManualToWork(const std::string& language, decltype(&TestProxy::Nginx) start) {
    TestServer second({.in_memory = true, .http = true});
    second.Kill();
    const TestProxy proxy = start(front_, FromTheManual(language, second));
    Printed(Through({"resolve", "large", "--create", "--file", "-"}, std::string(2 << 20, 'x')));
    EXPECT_TRUE(Eventually([&] {
      return Curl({"-H", "Origin: http://" + http_front_, http_front_ + "/v1/status"}).status ==
             200;
    }));
    const Process events = StartCurl({http_front_ + "/v1/watch?after_revision=0"});
    EXPECT_TRUE(events.AwaitOutput(R"("id":"large")"));
    Printed(Through({"create", "hook"}));
    const std::string url = Printed(Through({"callback-url", "hook"}));
    EXPECT_THAT(Curl({"--data-binary", "@-", http_front_ + url.substr(url.find("/callback"))},
                     std::string(2 << 20, 'x')),
                Responds(200, "applied"));
    second.Start();
    server_.Kill();
    Printed(Through({"create", "on-the-second", "--retry-for", "60s"}));
  }

  TestServer server_{{.in_memory = true, .http = true}};
  const std::string front_ = UniqueAddress();
  const std::string http_front_ = UniqueAddress();
};

TEST_F(ProxyTest, BulkWritesPassNginx) {
  const TestProxy nginx = GrpcPass();
  ExpectBulkWritesToPass(5'000);
}

TEST_F(ProxyTest, BulkWritesPassNginxWithASmallLimit) {
  const TestProxy nginx = GrpcPass("client_max_body_size 20k;");
  ExpectBulkWritesToPass(500);
}

TEST_F(ProxyTest, BulkWritesPassHaproxy) {
  const TestProxy haproxy = Haproxy();
  ExpectBulkWritesToPass(5'000);
}

TEST_F(ProxyTest, MoreWaitsThanOneStreamMayCarryAreAllAnswered) {
  const TestProxy nginx = GrpcPass("client_max_body_size 20k;");
  EXPECT_THAT(Printed(Through({"bench", "fan-out", "--count", "3000", "--json"})),
              HasSubstr("wake_all_ms"));
}

TEST_F(ProxyTest, AWriteThatNginxRefusesNamesItsSettingAndBlocksNoOther) {
  const TestProxy nginx = GrpcPass();
  const std::string resolve = R"({"op":"resolve","create":true,"id":)";
  const Finished applied = Through(
      {"apply", "-"}, absl::StrCat(resolve, "\"before\"}\n", resolve, R"("large","value":")",
                                   std::string(1'500'000, 'x'), "\"}\n", resolve, "\"after\"}\n"));
  EXPECT_EQ(applied.exit_code, 2);
  EXPECT_THAT(applied.out + applied.err, HasSubstr("client_max_body_size"));
  EXPECT_EQ(StateOf(server_, "before"), "fulfilled");
  EXPECT_EQ(StateOf(server_, "after"), "fulfilled");
}

TEST_F(ProxyTest, AWorkersAnswerThatNginxRefusesRejectsOnlyItsStep) {
  const TestProxy nginx = GrpcPass();
  Printed(server_.Ctl({"submit", "q", "1500000", "--id", "large"}));
  Printed(server_.Ctl({"submit", "q", "1", "--id", "small"}));
  const Process worker =
      StartThrough({"work", "q", "--", "sh", "-c", "n=$(cat); yes | head -c $n"});
  ASSERT_EQ(server_.Ctl({"wait", "small", "--max-wait", "30s"}).exit_code, 0);
  EXPECT_THAT(server_.Ctl({"wait", "large"}).err, HasSubstr("client_max_body_size"));
}

TEST_F(ProxyTest, AFreezeBehindNginxIsNoticed) {
  const TestProxy nginx = GrpcPass();
  ExpectAFreezeToBeNoticed();
}

TEST_F(ProxyTest, AFreezeBehindHaproxyIsNoticed) {
  const TestProxy haproxy = Haproxy();
  ExpectAFreezeToBeNoticed();
}

TEST_F(ProxyTest, ASlowLinkIsNoSilence) {
  const Process relay({PROMISED_PYTHON, PROMISED_SOURCE_DIR "/tests/deployment/slow_relay.py",
                       front_, server_.address()});
  ASSERT_TRUE(relay.AwaitOutput("listening"));
  const std::string value(2 << 20, 'x');
  Printed(server_.Ctl({"resolve", "large", "--create", "--file", "-"}, value));
  EXPECT_EQ(Printed(Through({"wait", "large", "--max-wait", "1s"})).size(), value.size());
}

TEST_F(ProxyTest, ThePageWorksBehindProxyPassOrTheErrorNamesTheSetting) {
  const TestProxy nginx = TestProxy::Nginx(
      front_, absl::StrCat("server { listen ", front_, "; location / { proxy_pass http://",
                           server_.http_address(), "; } }"));
  const Words post = {"-d", "{}", "-H", "Origin: http://" + front_, front_ + "/v1/create"};
  EXPECT_EQ(Curl(post + Words{"-H", "Sec-Fetch-Site: same-origin"}).status, 200);
  EXPECT_THAT(Curl(post), Responds(403, "--public-url"));
  EXPECT_EQ(Curl(post + Words{"-H", "Sec-Fetch-Site: cross-site"}).status, 403);
}

TEST_F(ProxyTest, TheManualsSettingsForNginxWork) {
  ExpectTheManualToWork("nginx", TestProxy::Nginx);
}

TEST_F(ProxyTest, TheManualsSettingsForHaproxyWork) {
  ExpectTheManualToWork("haproxy", TestProxy::Haproxy);
}

TEST(HostNameTest, AClientMovesOnToTheNextAddressOfAName) {
  // No other test has an address in 127.128.0.0/9.
  const std::string first = UniqueAddress();
  const std::string second =
      absl::StrCat("127.", std::stoi(first.substr(4)) + 64, first.substr(first.find('.', 4)));
  const std::size_t colon = first.find(':');
  Shim shim;
  shim.SetAddresses(first.substr(0, colon), second.substr(0, second.find(':')));

  const TempFolder folder;
  const std::string certificate = folder.PathOf("cert");
  Printed(RunProgram({"openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj",
                      "/CN=test", "-keyout", folder.PathOf("key"), "-out", certificate, "-addext",
                      absl::StrCat("subjectAltName=DNS:", kShimHost)}));
  const Words tls = {"--tls-cert", certificate, "--tls-key", folder.PathOf("key")};
  TestPostgres postgres;
  const TestServer failed({.postgres = postgres.url(), .flags = tls, .address = first});
  const TestServer ready({.in_memory = true, .flags = tls, .address = second});
  postgres.Crash();
  for (const Words& words : {Words{"create", "a"}, {"list"}}) {
    Printed(
        failed
            .StartCtl(
                Words{"--tls-ca", certificate, "--server", kShimHost + first.substr(colon)} + words,
                {.env = shim.env()})
            .Finish());
  }
}

}  // namespace
}  // namespace promised::test
