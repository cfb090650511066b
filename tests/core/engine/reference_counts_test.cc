#include "tests/core/engine/engine_fixture.h"

namespace promised::engine {
namespace {

using EngineReferenceCountsTest = EngineFixture;

TEST_F(EngineReferenceCountsTest, APendingJoinHoldsWhatItHasCountedUntilItSettles) {
  Given({MakeDeferred("a"), MakeDeferred("b"), MakeJoin("j", Kind::kAll, {"a", "a", "b"}),
         Resolve("a", "1")});
  EXPECT_EQ(ledger.references, ReferenceDeltas({{1, 2}}));
  Given({Cancel("j")});
  EXPECT_EQ(ledger.references, ReferenceDeltas());
}

TEST_F(EngineReferenceCountsTest, AListHoldsItsItemsAndNoOtherInput) {
  GivenDeferreds({"a", "b"});
  Given(
      {MakeJoin("j", Kind::kSome, {"a", "b"}, {.count = 1}), Reject("a", "no"), Resolve("b", "2")});
  EXPECT_EQ(ledger.references, ReferenceDeltas({{2, 1}}));
}

TEST_F(EngineReferenceCountsTest, AChainRefersStraightToTheOneCopyOfAValue) {
  GivenDeferreds({"a", "b", "c"});
  Given({Follow("c", "b"), Follow("b", "a"), Resolve("a", std::string(1 << 20, 'x'))});
  EXPECT_EQ(SettlementOf("c").value, SettlementOf("a").value);
  EXPECT_EQ(ledger.references, ReferenceDeltas({{1, 2}}));
  EXPECT_EQ(ledger.bodies.size(), 1U);
}

TEST_F(EngineReferenceCountsTest, AnOutcomeWithNoValueIsNotHeld) {
  Given({MakeDeferred("a"), MakeDeferred("b"), Follow("b", "a"), Resolve("a", "")});
  EXPECT_EQ(ledger.references, ReferenceDeltas());
}

TEST_F(EngineReferenceCountsTest, RetentionHearsOfALostHoldOnlyIfItHasPassedThePromise) {
  GivenDeferreds({"swept", "recent", "never"});
  Given({MakeJoin("j", Kind::kAll, {"swept", "recent", "never"}), Resolve("swept", "1"),
         Resolve("recent", "2")});
  ledger.header.swept = 1;
  engine->set_header(ledger.header);
  EXPECT_EQ(Commit({Cancel("j")}).changes->released, std::vector<Revision>{1});
}

}  // namespace
}  // namespace promised::engine
