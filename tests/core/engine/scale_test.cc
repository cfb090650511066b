#include <array>
#include <tuple>

#include "absl/strings/str_join.h"
#include "tests/core/engine/engine_fixture.h"
#include "tests/core/heap_bytes.h"

namespace promised::engine {
namespace {

// No test here reads a clock. At this size, work that grew with its square would run far past the
// test's time limit; so would any that doubled with each of forty levels.
constexpr int kLinks = 400'000;

class EngineScaleTest : public EngineFixture {
 protected:
  static constexpr std::size_t kBytesPerPromise = 1500;  // In the engine and the ledger together.

  static std::string Id(int number) { return std::to_string(number); }

  // Each promise is written when it is made, when it adopts and when it settles.
  void ExpectLinearCost(std::size_t promises) const {
    EXPECT_LE(ledger.records_written, 3 * promises);
    EXPECT_LT(HeapBytes(), heap_before_ + kBytesPerPromise * promises);
  }

  void ExpectTheChainToCarryOneCopyOfAValue() {
    ExpectLinearCost(kLinks + 1);
    Restart();
    const std::string value(1 << 20, 'x');
    Given({Resolve(Id(0), value)});
    EXPECT_TRUE(Outcome(Id(kLinks)) == value);
    ExpectLinearCost(kLinks + 1);
  }

  const Extras making_{.create_missing = true};
  const std::size_t heap_before_ = HeapBytes();
};

TEST_F(EngineScaleTest, AChainGrowsAtItsTail) {
  for (int i = 1; i <= kLinks; ++i) Commit({Follow(Id(i), Id(i - 1), making_)});
  ExpectTheChainToCarryOneCopyOfAValue();
}

TEST_F(EngineScaleTest, AChainGrowsAtItsHead) {
  for (int i = kLinks; i > 0; --i) Commit({Follow(Id(i), Id(i - 1), making_)});
  ExpectTheChainToCarryOneCopyOfAValue();
}

TEST_F(EngineScaleTest, ManyAdoptTheTailOfALongChainWhichThenClosesIntoARing) {
  constexpr int kTail = kLinks / 2;
  for (int i = kTail; i > 0; --i) Commit({Follow(Id(i), Id(i - 1), making_)});
  for (int i = kTail + 1; i <= kLinks; ++i) Commit({Follow(Id(i), Id(kTail), making_)});
  Given({Follow(Id(0), Id(kLinks))});
  EXPECT_EQ(Outcome(Id(kLinks)), "cycle@0:-");
  ExpectLinearCost(kLinks + 1);
}

TEST_F(EngineScaleTest, AWideJoinIsNotRewrittenAsItsInputsSettle) {
  Strings ids;
  for (int i = 0; i < kLinks; ++i) ids.push_back(Id(i));
  Given({MakeJoin("j", Kind::kAll, ids, making_)});
  for (int i = kLinks - 1; i > 0; --i) Commit({Resolve(Id(i), Id(i))});
  Restart();
  Given({Resolve(Id(0), Id(0))});
  EXPECT_EQ(ledger.records_written, 2U * (kLinks + 1));
  ExpectLinearCost(kLinks + 1);
  EXPECT_TRUE(Outcome("j") == "[" + absl::StrJoin(ids, ",") + "]");
}

TEST_F(EngineScaleTest, DeeplyNestedJoinsCancelTheirLosersWithoutRecursion) {
  constexpr int kDepth = 100'000;
  Given({MakeDeferred(Id(0))});
  for (int i = 1; i <= kDepth; ++i) {
    Commit({MakeJoin(Id(i), Kind::kAll, {Id(i - 1)}, {.cancel_losers = true})});
  }
  Given({Cancel(Id(kDepth))});
  EXPECT_EQ(Outcome(Id(0)), "cancelled@0:-");
}

TEST_F(EngineScaleTest, DoublingAValueAtEveryLevelCopiesNothing) {
  constexpr int kDepth = 80;
  Given({MakeDeferred(Id(0))});
  for (int i = 1; i <= kDepth; ++i) Given({MakeJoin(Id(i), Kind::kAll, {Id(i - 1), Id(i - 1)})});
  Given({Resolve(Id(0), "x")});
  EXPECT_GT(SettlementOf(Id(40)).value.size, std::uint64_t{1} << 40);
  EXPECT_EQ(SettlementOf(Id(kDepth)).value.size, kMaxSize) << "a size saturates and never wraps";
  ExpectLinearCost(kDepth + 1);
}

// Nothing is stored here, as if retention dropped each race at once, so its ids can be used again.
TEST_F(EngineScaleTest, AMillionRacesLeaveNothingAttachedToAPendingPromise) {
  constexpr Revision kRaces = 1'000'000;
  Given({MakeDeferred("shutdown")});
  const Command race = MakeJoin("race", Kind::kRace, {"shutdown", "work"}, making_);
  const Command finish = Resolve("work", "1");
  const std::array round = {&race, &finish};
  const std::size_t before = HeapBytes();
  ASSERT_GT(before, 0U);
  for (Revision i = 0; i < kRaces; ++i) std::ignore = engine->Run(round, {}, now);
  EXPECT_EQ(engine->header().revision, 2 * kRaces);
  EXPECT_LT(HeapBytes(), before + kRaces / 10);

  const Command stop = Resolve("shutdown", "");
  EXPECT_EQ(engine->Run(std::array{&stop}, {}, now).changes->settled.size(), 1U);
}

}  // namespace
}  // namespace promised::engine
