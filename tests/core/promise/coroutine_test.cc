#include <memory>
#include <variant>

#include "tests/core/promise/loop_fixture.h"

namespace promised {
namespace {

using CoroutineTest = LoopFixture;

// The expected traces are those of the same three async functions on Node.
class NestedCoroutineTest : public LoopFixture {
 protected:
  Promise<int> Inner(bool returns_promise) {
    trace_.emplace_back("inner");
    if (returns_promise) co_return Resolve(1);
    co_return 1;
  }

  Promise<void> Middle(bool returns_promise) {
    trace_.emplace_back("middle");
    co_await Inner(returns_promise);
    trace_.emplace_back("middle end");
  }

  Promise<void> Outer(bool awaits, bool returns_promise) {
    const Promise<void> middle = Middle(returns_promise);
    if (awaits) co_await middle;
    trace_.emplace_back("outer end");
  }

  Strings BesideAChain(bool awaits, bool returns_promise) {
    Outer(awaits, returns_promise);
    CountMicrotasks(4);
    trace_.emplace_back("caller");
    return Trace();
  }
};

TEST_F(NestedCoroutineTest, EachAwaitTakesOneMicrotask) {
  EXPECT_EQ(BesideAChain(true, false),
            Strings({"middle", "inner", "caller", "middle end", "1", "outer end", "2", "3", "4"}));
}

TEST_F(NestedCoroutineTest, WithoutItsAwaitTheOuterEndsAtOnce) {
  EXPECT_EQ(BesideAChain(false, false),
            Strings({"middle", "inner", "outer end", "caller", "middle end", "1", "2", "3", "4"}));
}

TEST_F(NestedCoroutineTest, ReturningAPromiseCostsTwoMoreMicrotasks) {
  EXPECT_EQ(BesideAChain(true, true),
            Strings({"middle", "inner", "caller", "1", "2", "middle end", "3", "outer end", "4"}));
}

TEST_F(CoroutineTest, AwaitThrowsTheReasonAndAThrowRejects) {
  const auto wrap = []() -> Promise<void> {
    try {
      co_await FailAfter(10, "inner");
    } catch (const std::runtime_error& error) {
      throw std::runtime_error(std::string("wrapped ") + error.what());
    }
  };
  EXPECT_EQ(FailureOf(wrap()), "wrapped inner");
}

TEST_F(CoroutineTest, AwaitsJoinsAndMoveOnlyValues) {
  const auto add = []() -> Promise<std::unique_ptr<int>> {
    auto [box, more] = co_await All(Resolve(std::make_unique<int>(1)), After(10, 2));
    *box += more;
    co_return std::move(box);
  };
  EXPECT_EQ(*loop_.Wait(add()), 3);
}

// What the guide says to write in place of the forms that g++ 12 miscompiles.
TEST_F(CoroutineTest, NamedHandlersAggregatesAndConditionsAreSafe) {
  struct Request {
    std::shared_ptr<int> number;
  };
  const auto shared = std::make_shared<int>(1);
  const auto send = [](const Request& request) { return Resolve(*request.number); };
  const auto add = [&]() -> Promise<int> {
    const Promise<int> next = Resolve().Then([shared] { return *shared; });
    int sum = co_await next;
    sum += co_await Resolve().Then([&shared, sum] { return *shared + sum; });
    const Request request{shared};
    sum += co_await send(request);
    const bool done = co_await Resolve(true);
    if (done) co_return sum;
    co_return 0;
  };
  EXPECT_EQ(loop_.Wait(add()), 4);
  EXPECT_EQ(shared.use_count(), 1);
}

TEST_F(CoroutineTest, AwaitsDeeperThanAnyStack) {
  const auto after = [](Promise<int> previous) -> Promise<int> { co_return 1 + co_await previous; };
  Promise<int> chain = After(1, 0);
  for (int i = 0; i < 200'000; ++i) chain = after(std::move(chain));
  EXPECT_EQ(loop_.Wait(chain), 200'000);
}

TEST_F(CoroutineTest, AHandlersCapturesAndArgumentLastUntilItEnds) {
  auto capture = std::make_shared<int>(1);
  const std::weak_ptr<int> watch = capture;
  const Promise<int> sum =
      Resolve(capture).Then([capture](const std::shared_ptr<int>& argument) -> Promise<int> {
        co_await Delay(absl::Milliseconds(10));
        co_return *capture + *argument;
      });
  capture.reset();
  loop_.RunFor(absl::Milliseconds(5));
  ASSERT_EQ(watch.use_count(), 2);
  EXPECT_EQ(loop_.Wait(sum), 2);
  EXPECT_TRUE(watch.expired());
}

TEST_F(CoroutineTest, EveryKindOfHandlerIsKeptForTheCoroutineThatItReturns) {
  const auto capture = std::make_shared<int>();
  const Deferred<void> gate;
  const auto wait = [capture, &gate]() -> Promise<int> {
    co_await gate.promise();
    co_return 1;
  };
  const Promise<int> failed = Reject<int>(Error("failed"));
  const auto before = capture.use_count();
  failed.Catch(wait);
  failed.Then([] { return 0; }, wait);
  Resolve().Then(wait, [] { return 0; });
  Resolve().Then([wait]() -> std::variant<int, Promise<int>> { return wait(); });
  loop_.Poll();
  EXPECT_EQ(capture.use_count(), before + 4);
  gate.Resolve();
  loop_.Poll();
  EXPECT_EQ(capture.use_count(), before);
}

TEST_F(CoroutineTest, AFinallyHandlersCapturesLastEvenIfItLosesARace) {
  const auto capture = std::make_shared<int>();
  const auto clean_up = [&] {
    return Resolve().Finally(
        [capture]() -> Promise<void> { co_await Delay(absl::Milliseconds(10)); });
  };
  loop_.Wait(Race(clean_up(), Delay(absl::Milliseconds(5))));
  EXPECT_EQ(capture.use_count(), 2);
  loop_.Run();
  EXPECT_EQ(capture.use_count(), 1);
}

}  // namespace
}  // namespace promised
