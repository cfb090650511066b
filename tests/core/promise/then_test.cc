#include <memory>
#include <optional>

#include "tests/core/promise/loop_fixture.h"

namespace promised {
namespace {

using ThenTest = LoopFixture;

TEST_F(ThenTest, AHandlerWaitsForTheStackToUnwind) {
  const Promise<void> settled = Resolve();
  settled.Then([&] {
    settled.Then(Log("inner"));
    trace_.emplace_back("outer");
  });
  trace_.emplace_back("caller");
  EXPECT_EQ(Trace(), Strings({"caller", "outer", "inner"}));
}

TEST_F(ThenTest, HandlersRunInOrderAndSeeOneValue) {
  const Deferred<std::string> deferred;
  std::vector<const std::string*> seen;
  for (const char* name : {"a", "b", "c"}) {
    deferred.promise().Then([&, name](const std::string& value) {
      trace_.push_back(name + value);
      seen.push_back(&value);
    });
  }
  deferred.Resolve("!");
  ASSERT_EQ(Trace(), Strings({"a!", "b!", "c!"}));
  EXPECT_EQ(seen.front(), seen.back());
}

TEST_F(ThenTest, GivesANewPromiseThatIsPendingUntilItsHandlerHasRun) {
  const Promise<int> source = Resolve(1);
  const Promise<int> next = source.Then([](int x) { return x + 1; });
  EXPECT_FALSE(next == source);
  EXPECT_EQ(next.state(), PromiseState::kPending);
  EXPECT_EQ(loop_.Wait(next), 2);
  EXPECT_EQ(next.state(), PromiseState::kFulfilled);
}

TEST_F(ThenTest, PassesAReasonOnFromASettledOrPendingSource) {
  EXPECT_EQ(FailureOf(Reject(Error("settled")).Then(Log("skipped"))), "settled");
  EXPECT_EQ(FailureOf(FailAfter(10, "pending").Then(Log("skipped"))), "pending");
  EXPECT_EQ(Trace(), Strings());
}

TEST_F(ThenTest, ReturningAnErrorFulfilsButThrowingItRejects) {
  const std::runtime_error error("oops");
  EXPECT_STREQ(loop_.Wait(Resolve().Then([&] { return std::runtime_error(error); })).what(),
               "oops");
  EXPECT_EQ(FailureOf(Resolve().Then([&] { throw std::runtime_error(error); })), "oops");
  EXPECT_EQ(FailureOf(Resolve().Then([&] { return Reject(error); })), "oops");
}

TEST_F(ThenTest, AThrowGoesToTheNextLinkAndNotToTheHandlerBesideIt) {
  Resolve().Then([] { throw std::runtime_error("oops"); }, Log("beside")).Catch(Log("next"));
  EXPECT_EQ(Trace(), Strings({"next"}));
}

TEST_F(ThenTest, ReturningItsOwnPromiseIsAChainingCycle) {
  std::optional<Promise<int>> own;
  own = Resolve().Then([&] { return *own; });
  EXPECT_NE(ReasonOf(*own).As<ChainingCycleError>(), nullptr);
}

TEST_F(ThenTest, ReturningAFulfilledPromiseCostsTwoMoreMicrotasks) {
  Resolve().Then([] { return 0; }).Then(Log("value"));
  Resolve().Then([] { return Resolve(0); }).Then(Log("promise"));
  CountMicrotasks(4);
  EXPECT_EQ(Trace(), Strings({"1", "value", "2", "3", "promise", "4"}));
}

TEST_F(ThenTest, AHandlerIsDestroyedOnceItHasRunOrBeenSkipped) {
  const auto capture = std::make_shared<int>();
  const Promise<void> ran = Resolve().Then([capture] {});
  const Promise<void> skipped = ran.Catch([capture] {});
  EXPECT_EQ(capture.use_count(), 3);
  loop_.Run();
  EXPECT_EQ(capture.use_count(), 1);
}

// A takes 10 ms and B takes 20; F logs when it ran and what it was given.
class SequenceTest : public LoopFixture {
 protected:
  static Promise<std::string> A() { return After<std::string>(10, "a"); }
  static Promise<std::string> B(const std::string& input) { return After(20, "b(" + input + ")"); }
  auto F() {
    return [this](const std::string& input = "nothing") {
      trace_.push_back(input + " at " + std::to_string(Now()));
    };
  }
};

TEST_F(SequenceTest, AHandlerThatReturnsBMakesFWaitForIt) {
  A().Then([] { return B(""); }).Then(F());
  EXPECT_EQ(Trace(), Strings({"b() at 30"}));
}

TEST_F(SequenceTest, AHandlerThatDropsBLetsFRunAtOnce) {
  A().Then([] { B(""); }).Then(F());
  EXPECT_EQ(Trace(), Strings({"nothing at 10"}));
  EXPECT_EQ(Now(), 30);
}

TEST_F(SequenceTest, BStartedBesideALeavesFWithTheValueOfA) {
  const Promise<std::string> a = A();
  B("");
  a.Catch([] { return "unused"; }).Then(F());  // A link with no handler for a value.
  EXPECT_EQ(Trace(), Strings({"a at 10"}));
  EXPECT_EQ(Now(), 20);
}

TEST_F(SequenceTest, BAsTheHandlerGetsTheValueOfA) {
  A().Then(B).Then(F());
  EXPECT_EQ(Trace(), Strings({"b(a) at 30"}));
}

}  // namespace
}  // namespace promised
