#include "tests/client/promisectl/ctl_fixture.h"

namespace promised::test {
namespace {

class ExplainTest : public CtlFixture {
 protected:
  // The join "j" waits for "a", which follows "j", and for "b" both directly and through "k".
  void MakeRing() const {
    Ok({"create", "a"});
    Ok({"create", "b"});
    Ok({"all", "b", "--id", "k"});
    Ok({"race", "a", "b", "k", "--id", "j"});
    Ok({"resolve", "a", "--from", "j"});
  }
};

TEST_F(ExplainTest, TextShowsWhatIsAwaitedWithRingsAndThenThePathToTheOutcome) {
  MakeRing();
  EXPECT_EQ(Ok({"explain", "j"}), R"(j  race, pending: 0 of 3 settled
  waits for a  deferred, pending: follows "j"
    waits for j  (ring: it waits for itself)
  waits for b  deferred, pending
  waits for k  all, pending: 0 of 1 settled
    waits for b  (see above)
)");
  EXPECT_THAT(Ok({"explain", "j", "--max-nodes", "2"}), HasSubstr("there is more"));
  Ok({"reject", "b", "no"});
  EXPECT_EQ(Ok({"explain", "a"}), R"(a  deferred, rejected: "no" from "b"
  decided by j  race, rejected: "no" from "b"
    decided by b  deferred, rejected: "no"
)");
}

TEST_F(ExplainTest, GraphsMarkTheEdgeThatClosesARing) {
  MakeRing();
  EXPECT_THAT(Ok({"explain", "j", "--format", "dot"}),
              AllOf(StartsWith("digraph"), HasSubstr("n0 -> n1;"),
                    HasSubstr(R"(n1 -> n0 [style=dashed, label="ring"];)")));
  EXPECT_THAT(
      Ok({"explain", "j", "--format", "mermaid"}),
      AllOf(StartsWith("flowchart"), HasSubstr("n0 --> n1\n"), HasSubstr("n1 -.->|ring| n0\n")));
  EXPECT_THAT(Ok({"explain", "j", "--json"}), AllOf(StartsWith(R"({"nodes":[{"promise":{"id":"j")"),
                                                    HasSubstr(R"("sources":[1,2,3])")));
}

TEST_F(ExplainTest, AnIdCannotBreakAGraph) {
  const std::string id = R"(a"];\N<b>&`#)";
  Ok({"create", id});
  EXPECT_THAT(Ok({"explain", id, "--format", "dot"}), HasSubstr(R"([label="a\"];\\N<b>&amp;`#\n)"));
  EXPECT_THAT(Ok({"explain", id, "--format", "mermaid"}),
              HasSubstr(R"(n0["a#34;#93;#59;#92;N#60;b#62;#38;#96;#35;<br/>)"));
}

}  // namespace
}  // namespace promised::test
