#include "server/commit/sweep_pace.h"
#include "tests/server/service_fixture.h"

namespace promised::test {
namespace {

class RetentionTest : public ServiceTest {
 protected:
  void OutlastRetention() { scheduler_.Advance(options_.retention + seconds(10)); }

  void ExpectNothingStored() {
    const auto snapshot = memory_->Read("default").value();
    std::vector<std::uint64_t> numbers;
    for (std::uint64_t i = 1; i <= snapshot->header().sequence; ++i) numbers.push_back(i);
    EXPECT_EQ(snapshot->ScanHistory(0, 10)->size(), 0);
    EXPECT_THAT(snapshot->ScanReleased(10).value(), IsEmpty());
    EXPECT_THAT(snapshot->ReadReferenceCounts(numbers).value(), testing::Each(0));
    EXPECT_THAT(snapshot->ReadInputs(numbers).value(), testing::Each(nullptr));
    EXPECT_THAT(snapshot->ReadLongBodies(numbers).value(), testing::Each(nullptr));
  }
};

TEST_F(RetentionTest, ASettledPromiseGoesAtItsTimeAndAPendingOneNever) {
  Create("pending");
  Resolve("settled");
  scheduler_.Advance(options_.retention - milliseconds(1));
  EXPECT_TRUE(Has("settled"));
  scheduler_.Advance(milliseconds(1));
  EXPECT_FALSE(Has("settled"));
  EXPECT_TRUE(Has("pending"));
  EXPECT_EQ(Status().oldest_revision(), 2);
  EXPECT_EQ(Do("create { id: 'settled' }").result(), v1::WRITE_RESULT_APPLIED);
}

TEST_F(RetentionTest, AnInputStaysWhileAPendingOrKeptJoinNeedsIt) {
  const std::string text(5'000, 'x');
  Resolve("source", text);
  Do("resolve { id: 'early' adopt: 'source' create_missing: true }");
  Join(v1::KIND_ALL, "j", {"early", "late"});
  OutlastRetention();
  Restart();
  Resolve("late");
  scheduler_.Advance(options_.retention / 2);
  Join(v1::KIND_RACE, "outer", {"j"});
  scheduler_.Advance(options_.retention * 3 / 4);
  EXPECT_EQ(Show(Get("outer").value()), "[" + text + ",v]");
  OutlastRetention();
  ExpectNothingStored();
}

TEST_F(RetentionTest, InputsGoOnceTheirJoinIsDecidedWithoutThem) {
  Resolve("a");
  Join(v1::KIND_ALL, "j", {"a", "b"});
  OutlastRetention();
  EXPECT_TRUE(Has("a"));
  Do("reject { id: 'b' }");
  scheduler_.Advance(seconds(1));
  EXPECT_FALSE(Has("a"));
}

TEST_F(RetentionTest, WideAndDeepResultsAreRemovedWhole) {
  Join(v1::KIND_ALL, "0", ResolveMany("a", 5'000));
  for (int i = 1; i <= 50; ++i) {
    scheduler_.Advance(seconds(1));
    Join(v1::KIND_ALL_SETTLED, absl::StrCat(i), {absl::StrCat(i - 1)});
  }
  Restart();
  OutlastRetention();
  ExpectNothingStored();
}

TEST_F(RetentionTest, OneSweepDropsManyPagesAndStopsAtTheFirstPromiseThatIsKept) {
  ResolveMany("old", 9'000);
  scheduler_.Advance(seconds(1));
  Resolve("young");
  const std::uint64_t commits = memory_->Read("default").value()->header().commits;
  scheduler_.Advance(options_.retention - milliseconds(1));
  EXPECT_EQ(Status().oldest_revision(), 9'001);
  EXPECT_TRUE(Has("young"));
  EXPECT_EQ(memory_->Read("default").value()->header().commits, commits + 1);
}

using server::SweepPace;

TEST_F(RetentionTest, ABusyNamespaceThatIsBehindPausesAtItsLimitAndAQuietOneGoesOn) {
  ResolveMany("old", 12'000);
  Restart();
  constexpr int kSettled = 2'500;
  scheduler_.Advance(seconds(1));
  ResolveMany("young", kSettled);
  scheduler_.Advance(options_.retention - seconds(1));
  EXPECT_EQ(Status().oldest_revision(), SweepPace::kLeast + 2 * std::size_t{kSettled} + 1);
  scheduler_.Advance(SweepPace::kPause);
  EXPECT_EQ(Status().oldest_revision(), 12'001);
}

TEST(SweepPaceTest, AQuietNamespaceSweepsInSmallStepsAndPausesOnlyOnceItHasCaughtUp) {
  SweepPace pace;
  pace.OnSettled(10);
  EXPECT_FALSE(pace.OnSwept(pace.limit(), /*is_behind=*/true));
  EXPECT_EQ(pace.limit(), SweepPace::kLeast);
  EXPECT_TRUE(pace.OnSwept(1, /*is_behind=*/false));
}

TEST(SweepPaceTest, ABusyNamespacePausesOnceItHasPassedTwiceWhatSettled) {
  for (const std::size_t settled : {500, 20'000, 24'500, 200'000}) {
    SweepPace pace;
    pace.OnSettled(settled);
    std::size_t passed = 0;
    for (bool pauses = false; !pauses && passed <= 2 * settled;) {
      EXPECT_LE(pace.limit(), SweepPace::kMost);
      passed += pace.limit();
      pauses = pace.OnSwept(pace.limit(), /*is_behind=*/true);
      EXPECT_EQ(pauses, passed >= 2 * settled) << settled;
    }
  }
}

TEST(SweepPaceTest, ASweepThatOtherWorkCutShortIsFollowedAtOnce) {
  SweepPace pace;
  pace.OnSettled(20'000);
  EXPECT_FALSE(pace.OnSwept(1, /*is_behind=*/true));
}

TEST(SweepPaceTest, NothingIsOwedAfterCatchingUp) {
  SweepPace pace;
  pace.OnSettled(1'000'000);
  EXPECT_TRUE(pace.OnSwept(1, /*is_behind=*/false));
  EXPECT_EQ(pace.limit(), SweepPace::kLeast);
}

}  // namespace
}  // namespace promised::test
