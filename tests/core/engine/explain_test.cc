#include "tests/core/engine/engine_fixture.h"

namespace promised::engine {
namespace {

class EngineExplainTest : public EngineFixture {
 protected:
  // Each entry's id, and after it those of its sources.
  static Strings Lines(const Explanation& explanation) {
    Strings lines;
    for (const Explanation::Entry& entry : explanation.entries) {
      std::string& line = lines.emplace_back(entry.record.id);
      for (const std::uint32_t source : entry.sources) {
        line += " " + explanation.entries.at(source).record.id.str();
      }
    }
    return lines;
  }
};

TEST_F(EngineExplainTest, ListsWhatIsStillAwaitedOnceEachAndShowsRings) {
  GivenDeferreds({"done", "a", "b"});
  Given(
      {MakeJoin("j", Kind::kAll, {"done", "a", "b", "a"}), Resolve("done", "1"), Follow("b", "j")});
  const Explanation explanation = engine->Explain("j", 3);
  ASSERT_EQ(Lines(explanation), Strings({"j a b", "a", "b j"}));
  EXPECT_EQ(explanation.entries[0].settled_inputs, 1U);
  EXPECT_FALSE(explanation.truncated);
  EXPECT_EQ(Lines(engine->Explain("done", 3)), Strings());
}

TEST_F(EngineExplainTest, SaysWhenItWasCutShort) {
  Given({MakeJoin("j", Kind::kAll, {"a", "b"}, {.create_missing = true})});
  const Explanation explanation = engine->Explain("j", 2);
  EXPECT_EQ(Lines(explanation), Strings({"j a", "a"}));
  EXPECT_TRUE(explanation.truncated);
}

}  // namespace
}  // namespace promised::engine
