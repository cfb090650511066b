#include <functional>
#include <memory>
#include <optional>

#include "tests/core/promise/loop_fixture.h"

namespace promised {
namespace {

using LoopTest = LoopFixture;

TEST_F(LoopTest, EveryMicrotaskRunsBeforeTheNextTaskOrTimer) {
  const auto spawn = [&](const char* name) {
    return [&, name] {
      trace_.emplace_back(name);
      CountMicrotasks(2);
    };
  };
  Delay(absl::ZeroDuration()).Then(spawn("timer"));
  Delay(absl::ZeroDuration()).Then(Log("last"));
  loop_.handle().Post(spawn("a"));
  loop_.handle().Post(spawn("b"));
  CountMicrotasks(2);
  EXPECT_EQ(Trace(), Strings({"1", "2", "a", "1", "2", "b", "1", "2", "timer", "1", "2", "last"}));
}

TEST_F(LoopTest, ATaskThatKeepsPostingDoesNotStarveTimers) {
  const Promise<void> timer = Delay(absl::ZeroDuration());
  int posts = 0;
  std::function<void()> repost = [&] {
    if (++posts < 100 && timer.state() == PromiseState::kPending) loop_.handle().Post(repost);
  };
  loop_.handle().Post(repost);
  loop_.Run();
  EXPECT_EQ(posts, 2);
}

TEST_F(LoopTest, RunForStopsAtItsDeadlineHavingRunAllThatIsDue) {
  Delay(absl::Milliseconds(10)).Then([] { return Delay(absl::ZeroDuration()); }).Then(Log("due"));
  Delay(absl::Milliseconds(11)).Then(Log("later"));
  loop_.RunFor(absl::Milliseconds(10));
  EXPECT_EQ(trace_, Strings({"due"}));
  EXPECT_EQ(Now(), 10);
}

TEST_F(LoopTest, WaitingForWhatNothingCanSettleIsAnError) {
  EXPECT_THROW(loop_.Wait(Race(std::vector<Promise<int>>())), std::logic_error);
}

TEST_F(LoopTest, BlockingInAHandlerIsAClearError) {
  EXPECT_TRUE(FailureOf(Resolve().Then([&] {
                return loop_.Wait(After(10, 1));
              })).starts_with("Loop::Wait cannot be called in a handler"));
  EXPECT_THROW(loop_.Wait(Resolve().Then([&] { loop_.Run(); })), std::logic_error);
  EXPECT_NO_THROW(CheckMayBlock("Get"));
}

TEST_F(LoopTest, BlockingInACoroutineIsAnErrorEvenBeforeItFirstSuspends) {
  const auto block = [](bool suspends) -> Promise<void> {
    if (suspends) co_await Resolve();
    CheckMayBlock("Get");
  };
  EXPECT_TRUE(FailureOf(block(false)).starts_with("Get cannot"));
  EXPECT_TRUE(FailureOf(block(true)).starts_with("Get cannot"));
}

TEST_F(LoopTest, AThreadHasOneLoop) {
  EXPECT_THROW(Loop(), std::logic_error);
  EXPECT_EQ(&Loop::Current(), &loop_);
}

TEST(HostedLoopTest, WakesItsHostForNewWorkAndSaysWhenTheNextTimerIsDue) {
  int wakes = 0;
  Loop loop({.manual_clock = true, .wake = [&] { ++wakes; }});
  const Promise<void> chain = Resolve().Then([] {}).Then([] {});
  EXPECT_EQ(wakes, 1);
  EXPECT_EQ(loop.Poll(), absl::InfiniteDuration());
  EXPECT_EQ(chain.state(), PromiseState::kFulfilled);
  const Promise<void> timer = Delay(absl::Seconds(3));
  EXPECT_EQ(wakes, 2);
  EXPECT_EQ(loop.Poll(), absl::Seconds(3));
  loop.handle().Post([&] { loop.handle().Post([] {}); });
  EXPECT_EQ(wakes, 3);
  EXPECT_EQ(loop.Poll(), absl::ZeroDuration());
}

TEST(LoopLifetimeTest, APromiseNeedsALoop) { EXPECT_THROW(Deferred<int>(), std::logic_error); }

TEST(LoopLifetimeTest, HandlesThatOutliveTheLoopAreSafe) {
  std::optional<Loop> loop(std::in_place);
  const LoopHandle handle = loop->handle();
  const Deferred<int> deferred;
  const Promise<int> promise = deferred.promise();
  const KeepAlive keep_alive;
  loop.emplace();
  EXPECT_FALSE(handle.Post([] {}));
  EXPECT_TRUE(deferred.Resolve(1));
  EXPECT_THROW(promise.Then([] {}), std::logic_error);
  loop->Run();
}

TEST(LoopLifetimeTest, DestructionFreesPendingWorkAndCyclesWithoutRunningThem) {
  const auto capture = std::make_shared<int>(0);
  const auto run = [capture] { ++*capture; };
  {
    const Loop loop;
    loop.handle().Post(run);
    Resolve().Then(run);
    Delay(absl::Hours(1)).Finally(run);
    const Deferred<void> held;
    held.promise().Then([held, run] { run(); }, run);
    const Promise<void> never = Race(std::vector<Promise<void>>());
    never.Then([never, run] { run(); });
  }
  EXPECT_EQ(capture.use_count(), 2);
  EXPECT_EQ(*capture, 0);
}

Promise<void> SuspendNested(Strings& destroyed, int depth) {
  const std::shared_ptr<void> local(
      nullptr, [&destroyed, depth](void*) { destroyed.push_back(std::to_string(depth)); });
  const Promise<void> awaited =
      depth == 0 ? Delay(absl::Hours(1)) : SuspendNested(destroyed, depth - 1);
  co_await awaited;
}

TEST(LoopLifetimeTest, DestructionUnwindsCoroutinesInnermostFirst) {
  Strings destroyed;
  {
    const Loop loop;
    SuspendNested(destroyed, 2);
  }
  EXPECT_EQ(destroyed, Strings({"0", "1", "2"}));
}

}  // namespace
}  // namespace promised
