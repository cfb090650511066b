// Clients that share none of our code.

#include <string>
#include <vector>

#include "gmock/gmock.h"
#include "tests/harness/server.h"

namespace promised::test {
namespace {

using testing::ContainsRegex;
using testing::HasSubstr;

TEST(StockClients, PythonWorksFromTheProtoFile) {
  const TestServer server;
  const Finished python =
      RunProgram({PROMISED_PYTHON, PROMISED_SOURCE_DIR "/tests/conformance/stock_python.py",
                  PROMISED_SOURCE_DIR "/proto", server.address()});
  EXPECT_EQ(python.exit_code, 0) << python.err;
  EXPECT_THAT(python.err, ContainsRegex("Ran [1-9]"));
}

TEST(StockClients, BufCurlWorksThroughReflection) {
  const TestServer server;
  const auto start = [&](const std::string& method, const std::string& json) {
    return Process({kBufProgram, "curl", "--protocol", "grpc", "--http2-prior-knowledge", "--data",
                    json, "http://" + server.address() + "/promised.v1.PromiseService/" + method});
  };
  const auto call = [&](const std::string& method, const std::string& json) {
    const Finished finished = start(method, json).Finish();
    EXPECT_EQ(finished.exit_code, 0) << finished.err;
    return finished.out;
  };

  EXPECT_THAT(call("Create", R"({"id":"a","timeout":"600s"})"), HasSubstr("WRITE_RESULT_APPLIED"));
  call("Join", R"({"id":"j","kind":"KIND_ALL","inputs":["a","a"]})");
  const Process watch = start("Watch", R"({"ids":["j"]})");
  ASSERT_TRUE(watch.AwaitOutput("}"));
  call("Resolve", R"({"id":"a","value":{"text":"box 7"}})");
  EXPECT_EQ(watch.Wait(), 0) << watch.err();
  EXPECT_THAT(watch.out(), ContainsRegex("STATE_FULFILLED.*items.*box 7.*box 7"));
}

TEST(StockClients, AHealthWatchHearsOfTheStop) {
  TestServer server;
  const Process watch({kBufProgram, "curl", "--protocol", "grpc", "--http2-prior-knowledge",
                       "--data", "{}",
                       "http://" + server.address() + "/grpc.health.v1.Health/Watch"});
  ASSERT_TRUE(watch.AwaitOutput("\"SERVING\""));
  EXPECT_EQ(server.Stop(), 0);
  EXPECT_TRUE(watch.AwaitOutput("NOT_SERVING"));
}

}  // namespace
}  // namespace promised::test
