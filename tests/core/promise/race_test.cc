#include <variant>

#include "tests/core/promise/loop_fixture.h"

namespace promised {
namespace {

using RaceTest = LoopFixture;

TEST_F(RaceTest, GivesTheFirstTimer) {
  EXPECT_EQ(loop_.Wait(Race(std::vector{After(20, 20), After(10, 10), After(30, 30)})), 10);
  EXPECT_EQ(Now(), 10);
}

TEST_F(RaceTest, TakesARejectionThatComesFirst) {
  EXPECT_EQ(FailureOf(Race(After(20, 1), FailAfter(10, "first"))), "first");
}

TEST_F(RaceTest, OfSettledInputsTheFirstListedWins) {
  const Promise<int> earlier = Resolve(1);
  EXPECT_EQ(loop_.Wait(Race(Resolve(2), earlier)), 2);
}

TEST_F(RaceTest, WithNoInputsStaysPending) {
  const Promise<int> race = Race(std::vector<Promise<int>>());
  loop_.RunFor(absl::Hours(1));
  EXPECT_EQ(race.state(), PromiseState::kPending);
}

TEST_F(RaceTest, AFirstInputThatIsDestroyedPendingLeavesTheRestToDecide) {
  const auto never = [] { return Race(std::vector<Promise<int>>()); };
  EXPECT_EQ(loop_.Wait(Race(never(), never(), After(10, 1))), 1);
  const auto stuck = All(never(), Resolve(1));
  loop_.Run();
  EXPECT_EQ(stuck.state(), PromiseState::kPending);
}

TEST_F(RaceTest, MixedTypesGiveAVariantIndexedByTheWinner) {
  const std::variant<int, std::monostate, int> winner =
      loop_.Wait(Race(After(30, 1), Delay(absl::Milliseconds(20)), After(10, 3)));
  ASSERT_EQ(winner.index(), 2U);
  EXPECT_EQ(std::get<2>(winner), 3);
}

TEST_F(RaceTest, ALoserStaysUsable) {
  const Promise<int> loser = After(20, 2);
  EXPECT_EQ(loop_.Wait(Race(After(10, 1), loser)), 1);
  EXPECT_EQ(loop_.Wait(loser), 2);
}

}  // namespace
}  // namespace promised
