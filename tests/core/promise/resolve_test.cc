#include <functional>
#include <variant>

#include "tests/core/promise/loop_fixture.h"

namespace promised {
namespace {

using ResolveTest = LoopFixture;

struct Callback {
  using ValueType = int;
  void Then(const Deferred<int>& result) const { body(result); }
  std::function<void(const Deferred<int>&)> body;
};

static_assert(Thenable<Callback> && !Thenable<int>);
static_assert(Resolves<Callback, int> && Resolves<short, int> && !Resolves<Promise<short>, int>);
static_assert(std::same_as<Awaited<std::variant<int, char>>, std::variant<int, char>>);

Promise<int> Nest(int depth) {
  if (depth == 0) return Resolve(42);
  return Resolve(Callback{[depth](const Deferred<int>& outer) {
    outer.Resolve(
        Callback{[depth](const Deferred<int>& inner) { inner.Resolve(Nest(depth - 1)); }});
  }});
}

TEST_F(ResolveTest, PromisesAndThenablesUnwrapToAnyDepth) {
  EXPECT_EQ(loop_.Wait(Nest(10000)), 42);
}

TEST_F(ResolveTest, APromiseGivesThatSamePromise) {
  const Promise<int> promise = Resolve(1);
  EXPECT_TRUE(Resolve(promise) == promise);
}

TEST_F(ResolveTest, AThenableIsCalledInAMicrotask) {
  const Promise<int> promise = Resolve(Callback{[&](const Deferred<int>& result) {
    trace_.emplace_back("then");
    result.Resolve(1);
  }});
  trace_.emplace_back("caller");
  EXPECT_EQ(Trace(), Strings({"caller", "then"}));
}

TEST_F(ResolveTest, AThenableThatCallsBackTwiceAndThrowsCountsOnce) {
  const Callback unruly{[](const Deferred<int>& result) {
    result.Resolve(After(10, 1));
    result.Resolve(2);
    result.Reject(Error("late"));
    throw std::runtime_error("later");
  }};
  EXPECT_EQ(loop_.Wait(Resolve(unruly)), 1);
}

TEST_F(ResolveTest, AThenableThatThrowsOrForgetsRejects) {
  const Callback throws{[](const Deferred<int>&) { throw std::runtime_error("thrown"); }};
  EXPECT_EQ(FailureOf(Resolve(throws)), "thrown");
  const Callback forgets{[](const Deferred<int>&) {}};
  EXPECT_NE(ReasonOf(Resolve(forgets)).As<AbandonedError>(), nullptr);
}

TEST_F(ResolveTest, AVariantChoosesBetweenAValueAndAPromise) {
  const auto look_up = [](bool cached) -> std::variant<int, Promise<int>> {
    if (cached) return 1;
    return After(10, 2);
  };
  EXPECT_EQ(loop_.Wait(Resolve(true).Then(look_up)), 1);
  EXPECT_EQ(loop_.Wait(Resolve(false).Then(look_up)), 2);
}

}  // namespace
}  // namespace promised
