#pragma once

// What the tests of deployments ask a server.

#include <string>

#include "absl/strings/str_cat.h"
#include "tests/fronts/curl.h"

namespace promised::test {

inline Finished HealthCheck(const TestServer& server) {
  return RunProgram({kBufProgram, "curl", "-v", "--protocol", "grpc", "--http2-prior-knowledge",
                     "--data", "{}",
                     "http://" + server.address() + "/grpc.health.v1.Health/Check"});
}

inline Fetched Readyz(const TestServer& server) {
  return Curl({server.http_address() + "/readyz"});
}

// The server must come to give `reason` in all four places.
inline void ExpectNotReady(const TestServer& server, const std::string& reason) {
  ASSERT_TRUE(Eventually([&] { return testing::Value(Readyz(server), Responds(503, reason)); }))
      << Readyz(server);
  EXPECT_TRUE(Eventually([&] {
    const Finished health = HealthCheck(server);
    return testing::Value(health.out, HasSubstr("NOT_SERVING")) &&
           testing::Value(health.err, HasSubstr(reason));
  }));
  EXPECT_TRUE(Eventually([&] {
    const Finished status = server.Ctl({"status", "--retry-for", "0s"});
    return status.exit_code == 6 && testing::Value(status.err, HasSubstr(reason));
  }));
  EXPECT_THAT(server.log(), testing::ContainsRegex("not ready[^\n]*" + reason));
}

inline void ExpectToRecover(const TestServer& server) {
  EXPECT_TRUE(Eventually([&] { return Readyz(server).status == 200; }));
  EXPECT_TRUE(server.AwaitLog("ready again"));
  Printed(server.Ctl({"resolve", "recovered", "--create", "--retry-for", "60s"}));
}

// Lines for `promisectl apply`. A "#" in the line stands for its number.
inline std::string Repeated(const std::string& line, int count) {
  std::string lines;
  for (int i = 0; i < count; ++i) {
    for (const char c : line) c == '#' ? absl::StrAppend(&lines, i) : lines.push_back(c);
    lines += '\n';
  }
  return lines;
}

inline std::string StateOf(const TestServer& server, const std::string& id) {
  const std::string json = Printed(server.Ctl({"get", id, "--json"}));
  const std::size_t start = json.find(R"("state":")") + 9;
  return json.substr(start, json.find('"', start) - start);
}

}  // namespace promised::test
