#include "tests/server/service_fixture.h"

namespace promised::test {
namespace {

using WaitTest = ServiceTest;

TEST_F(WaitTest, AResolveIsDeliveredWhereverItLandsAroundTheStartOfAWait) {
  Resolve("before");
  EXPECT_EQ((*Wait("id: 'before'").slot)->promise().value().text(), "v");

  Create("same turn");
  const Waiting same_turn = QueueWait("id: 'same turn'");
  Resolve("same turn");
  EXPECT_EQ((*same_turn.slot)->promise().value().text(), "v");

  Create("after");
  const Waiting after = Wait("id: 'after'");
  EXPECT_FALSE(after.slot.filled());
  Resolve("after");
  EXPECT_EQ((*after.slot)->promise().value().text(), "v");
  EXPECT_EQ(Status().waits(), 0);
}

TEST_F(WaitTest, AMistypedIdFailsAtOnce) {
  EXPECT_THAT(*Wait("id: 'typo'").slot, FailsWith(StatusCode::kNotFound, "\"typo\""));
}

TEST_F(WaitTest, AllowMissingWaitsForTheIdToAppearAndSettle) {
  const Waiting waiting = Wait("id: 'a' allow_missing: true");
  Create("a");
  EXPECT_FALSE(waiting.slot.filled());
  Resolve("a");
  EXPECT_EQ((*waiting.slot)->promise().state(), v1::STATE_FULFILLED);
}

TEST_F(WaitTest, MaxWaitGivesThePromiseAsItThenIs) {
  Join(v1::KIND_ALL, "j", {"a", "b"});
  const Waiting join = Wait("id: 'j' max_wait { seconds: 2 }");
  const Waiting missing = Wait("id: 'x' allow_missing: true max_wait { seconds: 2 }");
  Resolve("a");
  scheduler_.Advance(milliseconds(1999));
  EXPECT_FALSE(join.slot.filled());
  scheduler_.Advance(milliseconds(1));
  EXPECT_EQ((*join.slot)->promise().join().settled_count(), 1);
  EXPECT_FALSE((*missing.slot)->has_promise());
  EXPECT_EQ((*Wait("id: 'j' max_wait {}").slot)->promise().state(), v1::STATE_PENDING);
}

TEST_F(WaitTest, ADeadlineWakesTheWaitersOfAJoin) {
  Do("create { id: 'a' timeout { seconds: 9 } }");
  Join(v1::KIND_ALL, "j", {"a", "b"});
  const Waiting waiting = Wait("id: 'j'");
  scheduler_.Advance(seconds(9));
  EXPECT_EQ((*waiting.slot)->promise().cause(), v1::CAUSE_TIMEOUT);
  EXPECT_EQ((*waiting.slot)->promise().origin(), "a");
}

TEST_F(WaitTest, AWaitWhoseCallerHasGoneIsReleased) {
  Create("a");
  Waiting waiting = Wait("id: 'a' max_wait { seconds: 5 }");
  EXPECT_EQ(Status().waits(), 1);
  std::exchange(waiting.call, nullptr)->Close(absl::CancelledError());
  EXPECT_EQ(Status().waits(), 0);
}

TEST_F(WaitTest, StoppingEndsWaitsAndWatchesAndRefusesNewOnes) {
  Create("a");
  const Waiting waiting = Wait("id: 'a'");
  WatchReader watch = Watch("");
  service_->Stop();
  watch.Read();
  EXPECT_THAT(*waiting.slot, FailsWith(StatusCode::kUnavailable, "stopping"));
  EXPECT_THAT(watch.end.value(), FailsWith(StatusCode::kUnavailable, "stopping"));
  EXPECT_THAT(*Wait("id: 'a'").slot, FailsWith(StatusCode::kUnavailable, "stopping"));
}

}  // namespace
}  // namespace promised::test
