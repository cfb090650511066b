#include <cstddef>
#include <memory>
#include <optional>

#include "tests/core/heap_bytes.h"
#include "tests/core/promise/loop_fixture.h"

namespace promised {
namespace {

using ScaleTest = LoopFixture;

constexpr int kMillion = 1'000'000;

Promise<int> MillionLinks(Promise<int> chain) {
  for (int i = 0; i < kMillion; ++i) chain = chain.Then([](int x) { return x + 1; });
  return chain;
}

TEST_F(ScaleTest, AMillionLinksFulfil) {
  EXPECT_EQ(loop_.Wait(MillionLinks(Resolve(0))), kMillion);
}

TEST_F(ScaleTest, AMillionLinksReject) {
  EXPECT_EQ(FailureOf(MillionLinks(FailAfter(1, "root"))), "root");
}

TEST_F(ScaleTest, AMillionLinksAreDestroyedWithTheirSource) {
  const auto capture = std::make_shared<int>();
  std::optional<Promise<int>> never = Race(std::vector<Promise<int>>());
  MillionLinks(*never).Then([capture] {});
  EXPECT_EQ(capture.use_count(), 2);
  never.reset();
  EXPECT_EQ(capture.use_count(), 1);
}

TEST(ScaleLifetimeTest, AMillionLinksAreDestroyedWithTheirLoop) {
  const auto capture = std::make_shared<int>();
  std::optional<Loop> loop(std::in_place);
  const Deferred<int> root;
  MillionLinks(root.promise()).Then([capture] {});
  loop.reset();
  EXPECT_EQ(capture.use_count(), 1);
}

TEST_F(ScaleTest, DeeplyNestedJoinsAreDroppedWithoutRecursion) {
  Promise<void> nest = Delay(absl::Hours(1));
  for (int i = 0; i < kMillion / 10; ++i) nest = All(std::vector{nest});
  loop_.Wait(Race(std::move(nest), Resolve()));
  loop_.Run();
  EXPECT_EQ(Now(), 0);
}

// The microtasks never drain here, so nothing may be left for the end of a turn to clean up.
TEST_F(ScaleTest, AMillionRacesAgainstOnePendingPromiseUseFlatMemory) {
  const Deferred<void> shutdown;
  const std::size_t before = HeapBytes();
  ASSERT_GT(before, 0U);
  const auto race = [&]() -> Promise<std::size_t> {
    const std::vector<Promise<void>> inputs = {shutdown.promise(), Resolve()};
    for (int i = 0; i < kMillion; ++i) co_await Race(inputs);
    co_return HeapBytes();
  };
  EXPECT_LT(loop_.Wait(race()), before + kMillion / 10);
}

}  // namespace
}  // namespace promised
