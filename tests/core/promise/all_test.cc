#include <list>
#include <tuple>
#include <variant>

#include "tests/core/promise/loop_fixture.h"

namespace promised {
namespace {

using AllTest = LoopFixture;

TEST_F(AllTest, KeepsInputOrderWhateverTheSettlingOrder) {
  const std::list<Promise<int>> inputs = {After(30, 1), After(10, 2), After(20, 3)};
  EXPECT_EQ(loop_.Wait(All(inputs)), std::vector({1, 2, 3}));
  EXPECT_EQ(Now(), 30);
}

TEST_F(AllTest, TakesPlainValuesAndMixedTypes) {
  const auto all = All(After<std::string>(10, "a"), 2, Resolve());
  EXPECT_TRUE(loop_.Wait(all) == std::tuple(std::string("a"), 2, std::monostate()));
}

TEST_F(AllTest, TakesTheFirstRejectionAndHandlesTheRest) {
  EXPECT_EQ(FailureOf(All(FailAfter(20, "second"), FailAfter(10, "first"), After(30, 1))), "first");
  EXPECT_EQ(Now(), 10);
  loop_.Run();
}

TEST_F(AllTest, WithNoInputsIsAlreadyFulfilled) {
  const Promise<std::vector<int>> all = All(std::list<Promise<int>>());
  EXPECT_EQ(all.state(), PromiseState::kFulfilled);
  EXPECT_TRUE(loop_.Wait(all).empty());
}

TEST_F(AllTest, MayNameAnInputTwice) {
  const std::vector<Promise<std::string>> twice(2, After<std::string>(10, "same"));
  EXPECT_EQ(loop_.Wait(All(twice)), Strings({"same", "same"}));
}

TEST_F(AllTest, OfVoidInputsIsVoid) {
  const Promise<void> range = All(std::vector{Resolve(), Delay(absl::Milliseconds(10))});
  const Promise<void> arguments = All(range, Resolve());
  loop_.Wait(arguments);
  EXPECT_EQ(Now(), 10);
}

}  // namespace
}  // namespace promised
