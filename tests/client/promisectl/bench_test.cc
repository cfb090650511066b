#include "tests/client/promisectl/ctl_fixture.h"

namespace promised::test {
namespace {

using BenchTest = CtlFixture;

TEST_F(BenchTest, EveryWorkloadDoesWhatItCountsInANamespaceOfItsOwn) {
  EXPECT_THAT(Lines(Ok({"bench", "--count", "100", "--json"})),
              ElementsAre(StartsWith(R"({"workload":"callers","lifecycles":100,)"),
                          StartsWith(R"({"workload":"bulk","lifecycles":100,)"),
                          StartsWith(R"({"workload":"latency","samples":100,)"),
                          StartsWith(R"({"workload":"steps","steps":100,)"),
                          StartsWith(R"({"workload":"fan-out","waiters":100,)"),
                          StartsWith(R"({"workload":"fan-in","inputs":100,)")));
  EXPECT_THAT(Ok({"status", "--json", "-n", "bench"}),
              AllOf(HasSubstr(R"("revision":502,)"), HasSubstr(R"("total_pending":0)")));
}

TEST_F(BenchTest, CallersCanBeSpreadOverNamespaces) {
  EXPECT_THAT(Ok({"bench", "callers", "--count", "100", "--namespaces", "3"}),
              HasSubstr("lifecycles=100 "));
  EXPECT_THAT(Lines(Ok({"namespace", "list"})), ElementsAre("bench-1", "bench-2", "bench-3"));
  ExpectFailure({"bench", "callers", "--callers", "2", "--namespaces", "3"}, 2, "not from 1 to 2");
}

TEST_F(BenchTest, ARunOfAnyLengthHasAFigure) {
  EXPECT_THAT(Ok({"bench", "latency", "--duration", "0s", "-n", "mine"}),
              StartsWith("latency  samples=1  median_ms="));
  EXPECT_THAT(Ok({"status", "--json", "-n", "mine"}), HasSubstr(R"("revision":1,)"));
}

TEST_F(BenchTest, BadUsageIsRefusedBeforeAnythingIsWritten) {
  ExpectFailure({"bench", "bulk", "fast"}, 2, "\"fast\" is not a workload; choose from callers");
  ExpectFailure({"bench", "bulk", "fan-in", "--count", "100001"}, 2, "not from 1 to 100000");
  ExpectFailure({"bench", "--count", "1", "--duration", "1s"}, 2, "--duration");
  EXPECT_THAT(Ok({"status", "--json", "-n", "bench"}), HasSubstr(R"("revision":0,)"));
}

TEST_F(BenchTest, EveryWorkloadFailsWithoutAServer) {
  server_.Kill();
  for (const char* workload : {"callers", "bulk", "latency", "steps", "fan-out", "fan-in"}) {
    ExpectFailure({"bench", workload, "--retry-for", "0s"}, 6, server_.address());
  }
}

}  // namespace
}  // namespace promised::test
