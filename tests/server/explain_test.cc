#include "tests/server/service_fixture.h"

namespace promised::test {
namespace {

class ExplainTest : public ServiceTest {
 protected:
  // Such as "j>a,b a b", with "..." if it was cut short.
  std::string Explain(const std::string& request) {
    const v1::ExplainResponse response = Call(&server::Service::Explain, request).value();
    std::string shown;
    for (const v1::ExplainNode& node : response.nodes()) {
      absl::StrAppend(&shown, shown.empty() ? "" : " ", node.promise().id());
      const char* separator = ">";
      for (const int source : node.sources()) {
        absl::StrAppend(&shown, std::exchange(separator, ","),
                        response.nodes().at(source).promise().id());
      }
    }
    return response.truncated() ? shown + "..." : shown;
  }
};

TEST_F(ExplainTest, APendingPromiseShowsWhatItWaitsForAndRings) {
  Join(v1::KIND_ALL, "j", {"a", "b", "c"});
  Resolve("b");
  Do("resolve { id: 'c' adopt: 'j' }");
  EXPECT_EQ(Explain("id: 'j'"), "j>a,c a c>j");
  EXPECT_EQ(Explain("id: 'j' max_nodes: 2"), "j>a a...");
}

TEST_F(ExplainTest, ASettledPromiseShowsThePathToItsOutcome) {
  Join(v1::KIND_RACE, "inner", {"a", "b"});
  Join(v1::KIND_ALL, "outer", {"c", "inner"});
  Do("reject { id: 'b' }");
  EXPECT_EQ(Explain("id: 'outer' max_nodes: 3"), "outer>inner inner>b b");
  EXPECT_EQ(Explain("id: 'outer' max_nodes: 2"), "outer>inner inner...");
}

TEST_F(ExplainTest, ALongPathIsFollowedToItsStart) {
  for (int i = 1; i <= 200; ++i) Join(v1::KIND_RACE, absl::StrCat(i), {absl::StrCat(i - 1)});
  Resolve("0");
  EXPECT_TRUE(Explain("id: '200'").ends_with(" 2>1 1>0 0"));
}

TEST_F(ExplainTest, AGraphTooLargeForAResponseIsCutShort) {
  std::vector<std::string> inputs;
  inputs.reserve(10'000);
  for (int i = 0; i < 10'000; ++i) inputs.push_back(absl::StrCat(std::string(500, 'i'), i));
  Join(v1::KIND_ALL, "j", inputs);
  EXPECT_TRUE(Explain("id: 'j' max_nodes: 20000").ends_with("..."));
}

}  // namespace
}  // namespace promised::test
