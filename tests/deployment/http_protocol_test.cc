// What proxies, load balancers, browsers and gRPC's tools expect of any server.

#include "tests/deployment/probes.h"
#include "tests/harness/socket.h"

namespace promised::test {
namespace {

using testing::AllOf;
using testing::EndsWith;
using testing::StartsWith;

class ProtocolTest : public testing::Test {
 protected:
  std::string Ask(const std::string& line, const std::string& headers = "") const {
    return RawCaller(server_.http_address(), Head(line, headers + "Connection: close\r\n")).Rest();
  }

  TestServer server_{{.in_memory = true, .http = true}};
};

TEST_F(ProtocolTest, HeadIsGetWithoutTheBody) {
  for (const std::string path : {"/metrics", "/v1/status", "/v1/watch", "/readyz"}) {
    EXPECT_THAT(Ask("HEAD " + path), AllOf(StartsWith("HTTP/1.1 200"), EndsWith("nosniff\r\n\r\n")))
        << path;
  }
}

TEST_F(ProtocolTest, OptionsSaysWhatARouteTakes) {
  EXPECT_THAT(Ask("OPTIONS /readyz"),
              AllOf(StartsWith("HTTP/1.1 200"), HasSubstr("Allow: GET, HEAD, OPTIONS")));
  EXPECT_THAT(Ask("OPTIONS /v1/create"), AllOf(StartsWith("HTTP/1.1 204"), HasSubstr("Allow: POST"),
                                               Not(HasSubstr("Content-Length"))));
  EXPECT_THAT(Ask("OPTIONS *"), StartsWith("HTTP/1.1 204"));
}

TEST_F(ProtocolTest, AnAbsoluteTargetGivesTheHost) {
  EXPECT_THAT(Ask("GET HTTP://localhost:7/v1/status?namespace=n"), HasSubstr(R"("namespace":"n")"));
  EXPECT_THAT(Ask("GET http://localhost"), HasSubstr("<html"));
  EXPECT_THAT(Ask("GET http://elsewhere.test/v1/status"), StartsWith("HTTP/1.1 403"));
  EXPECT_THAT(Ask("GET /healthz", "Host: again\r\n"), StartsWith("HTTP/1.1 400"));
}

TEST_F(ProtocolTest, EveryResponseHasADate) {
  for (const char* line : {"GET /healthz", "GET /nothing", "HEAD /v1/watch"}) {
    EXPECT_THAT(Ask(line),
                testing::ContainsRegex(
                    "\nDate: [A-Z][a-z]{2}, [0-9]{2} [A-Z][a-z]{2} [0-9]{4} [0-9:]{8} GMT"));
  }
}

TEST_F(ProtocolTest, AReconnectToAWatchThatHasEndedIsToldToStop) {
  Printed(server_.Ctl({"resolve", "a", "--create"}));
  EXPECT_THAT(Ask("GET /v1/watch?id=a", "Last-Event-ID: 0\r\n"), HasSubstr("event: end"));
  EXPECT_THAT(Ask("GET /v1/watch?id=a", "Last-Event-ID: 1\r\n"), StartsWith("HTTP/1.1 204"));
  EXPECT_THAT(Ask("GET /v1/watch?id=a&after_revision=1"), HasSubstr("event: end"));
}

TEST_F(ProtocolTest, ReflectionHasBothOfItsNames) {
  for (const char* protocol : {"grpc-v1", "grpc-v1alpha"}) {
    EXPECT_THAT(Printed(RunProgram({kBufProgram, "curl", "--protocol", "grpc", "--list-methods",
                                    "--http2-prior-knowledge", "--reflect-protocol", protocol,
                                    "http://" + server_.address()})),
                AllOf(HasSubstr("promised.v1.PromiseService/Resolve"), HasSubstr("Health/Check")));
  }
}

TEST(CallbackListenerTest, ItServesCallbacksAndProbesAndNothingElse) {
  const std::string address = UniqueAddress();
  const TestServer server({.in_memory = true, .flags = {"--callback-http", address}, .http = true});
  Printed(server.Ctl({"create", "a"}));
  const std::string url = Printed(server.Ctl({"callback-url", "a"}));
  EXPECT_THAT(url, StartsWith("http://" + address + "/callback/"));
  EXPECT_THAT(Curl({"-d", "x", url}), Responds(200, "applied"));
  EXPECT_EQ(Curl({address + "/readyz"}).status, 200);
  for (const char* path : {"/", "/metrics", "/v1/list", "/v1/create", "/page/main.js"}) {
    EXPECT_EQ(Curl({address + path}).status, 404) << path;
  }
  EXPECT_EQ(Curl({server.http_address() + "/v1/list"}).status, 200);
}

}  // namespace
}  // namespace promised::test
