// What a step does when its handler fails, hangs, or is not ready to finish.

#include "proto/rules/duration.h"
#include "tests/server/service_fixture.h"

namespace promised::test {
namespace {

constexpr v1::WriteResult kApplied = v1::WRITE_RESULT_APPLIED;
constexpr v1::WriteResult kDuplicate = v1::WRITE_RESULT_DUPLICATE;
constexpr v1::WriteResult kConflict = v1::WRITE_RESULT_CONFLICT;

class FailingStepsTest : public ServiceTest {
 protected:
  static std::string Under(const v1::Task& task) {
    return absl::StrCat(" parent: '", task.id(), "' lease_token: ", task.lease_token(), " }");
  }
  v1::WriteResult Renew(const v1::Task& task) {
    return Do(absl::StrCat("heartbeat { id: '", task.id(), "' lease_token: ", task.lease_token(),
                           " }"))
        .result();
  }
  engine::Duration StageLeft(const std::string& id) {
    return api::ToMicros(Get(id).step().stage_end_time()) - scheduler_.Now();
  }
};

TEST_F(FailingStepsTest, AnExtendedLeaseNeedsNoHeartbeatButEndsWithItsAttempt) {
  Submit("s", "lease { seconds: 1 } attempt_timeout { seconds: 600 }");
  const v1::Task task = Lease().task();
  const auto extend = [&](int by) {
    return Try(absl::StrCat("heartbeat { id: 's' lease_token: ", task.lease_token(),
                            " extend { seconds: ", by, " } }"));
  };
  EXPECT_THAT(extend(0), FailsWith(StatusCode::kInvalidArgument, "extend"));
  EXPECT_THAT(Try("heartbeat { id: 's' extend { seconds: 1 } }"),
              FailsWith(StatusCode::kInvalidArgument, "give its token"));
  EXPECT_EQ(extend(100)->result(), kApplied);
  Restart();
  EXPECT_EQ(extend(50)->result(), kApplied);
  EXPECT_EQ(Renew(task), kApplied);
  EXPECT_EQ(StageLeft("s"), seconds(100));
  EXPECT_EQ(extend(10'000)->result(), kApplied);
  Restart();
  scheduler_.Advance(seconds(599));
  EXPECT_EQ(Standing("s"), "leased");
  scheduler_.Advance(seconds(1));
  EXPECT_EQ(Get("s").step().last_failure(), "the attempt timed out");
  EXPECT_EQ(extend(100)->result(), kConflict);
}

TEST_F(FailingStepsTest, AHeldStepKeepsItsDependentsWaitingUntilItIsRetried) {
  Submit("s", "hold: true value { text: 'order' }");
  Join(v1::KIND_ALL, "after", {"s"});
  const v1::Task first = Lease("worker: 'w1'").task();
  EXPECT_EQ(Complete(first, "reason { text: 'bug' }"), kApplied);
  Restart();
  EXPECT_EQ(Complete(first, "reason { text: 'bug' }"), kDuplicate);
  EXPECT_EQ(Complete(first, "value {}"), kConflict);
  EXPECT_EQ(Standing("s"), "held");
  EXPECT_EQ(Standing("after"), "pending");
  EXPECT_EQ(Status().queues(0).held(), 1);

  const Leasing idle = Lease("worker: 'w2'");
  EXPECT_EQ(Do("retry { id: 's' key: 'k' }").result(), kApplied);
  EXPECT_EQ(Do("retry { id: 's' }").result(), kDuplicate);
  EXPECT_EQ(idle.task().attempt(), 1);
  Complete(idle.task(), "");
  EXPECT_EQ(Standing("after"), "fulfilled");
  EXPECT_EQ(Do("retry { id: 's' key: 'k' }").result(), kDuplicate);
  EXPECT_EQ(Do("retry { id: 's' }").result(), kConflict);
  EXPECT_THAT(Try("retry { id: 'after' }"), FailsWith(StatusCode::kInvalidArgument, "not a step"));

  const v1::StepDetail step = Do("get { id: 's' include_input: true }").promise().step();
  EXPECT_EQ(step.input().text(), "order");
  ASSERT_EQ(step.history_size(), 2);
  EXPECT_EQ(step.history(0).worker() + step.history(0).failure(), "w1bug");
  EXPECT_EQ(step.history(1).worker() + step.history(1).failure(), "w2");
  EXPECT_TRUE(step.history(1).has_end_time());
}

TEST_F(FailingStepsTest, TheLastAttemptHoldsAStepAndADeadlineStillApplies) {
  Submit("s", "hold: true max_attempts: 1 timeout { seconds: 100 }");
  Lease();
  scheduler_.Advance(seconds(40));
  EXPECT_EQ(Standing("s"), "held");
  scheduler_.Advance(seconds(60));
  EXPECT_EQ(Standing("s"), "timeout@s");
}

TEST_F(FailingStepsTest, ARetryBySelectionTakesHeldAndBackingOffStepsOnly) {
  for (const char* id : {"a/held", "a/backing-off", "b/held"}) Submit(id, "hold: true");
  Submit("a/delayed", "after { seconds: 100 }");
  Complete(Lease().task(), "reason {}");
  Complete(Lease().task(), "retry { after { seconds: 100 } }");
  Complete(Lease().task(), "reason {}");
  EXPECT_EQ(Affects("retry_many { selector { queue: 'q' } dry_run: true }"), "3");
  EXPECT_EQ(Affects("retry_many { selector { prefix: 'a/' } }"), "2");
  EXPECT_THAT(ListAll("stage: STAGE_QUEUED"), ElementsAre("a/backing-off", "a/held"));
  EXPECT_EQ(Get("a/backing-off").step().attempts(), 1);
}

TEST_F(FailingStepsTest, ARetryBySelectionCanKeepToOneStage) {
  for (const char* id : {"held", "backing-off"}) Submit(id, "hold: true");
  Complete(Lease().task(), "reason {}");
  Complete(Lease().task(), "retry { after { seconds: 100 } }");
  EXPECT_THAT(Try("retry_many { selector { all: true } stage: STAGE_QUEUED }"),
              FailsWith(StatusCode::kInvalidArgument, "held or backing-off"));
  EXPECT_EQ(Affects("retry_many { selector { ids: 'held' } stage: STAGE_BACKING_OFF }"), "0");
  EXPECT_EQ(Affects("retry_many { selector { all: true } stage: STAGE_HELD }"), "1");
  EXPECT_THAT(ListAll("stage: STAGE_QUEUED"), ElementsAre("held"));
}

TEST_F(FailingStepsTest, ALapseUsesAnAttemptOnlyIfNoFencedWriteWasApplied) {
  Do("step { kind: KIND_SUBMIT id: 's' queue: 'q' max_attempts: 1 hold: true backoff {} }");
  for (const std::uint32_t children : {0, 1}) {
    const v1::Task task = Lease().task();
    EXPECT_EQ(std::tuple(task.attempt(), task.child_count(), task.hold()),
              std::tuple(1U, children, true));
    // The second time it is a duplicate.
    Do(absl::StrCat("create { id: 's/a' parent: 's' lease_token: ", task.lease_token(), " }"));
    Restart();
    scheduler_.Advance(seconds(40));
  }
  EXPECT_EQ(Get("s").step().stage(), v1::STAGE_HELD);
}

TEST_F(FailingStepsTest, ALeaseCannotBeRenewedPastTheAttemptsTimeout) {
  Submit("s", "attempt_timeout { seconds: 40 }");
  const v1::Task task = Lease().task();
  EXPECT_EQ(task.time_left().seconds(), 40);
  scheduler_.Advance(seconds(25));
  EXPECT_EQ(Renew(task), kApplied);
  Restart();
  scheduler_.Advance(seconds(15));
  EXPECT_EQ(Get("s").step().last_failure(), "the attempt timed out");
  EXPECT_EQ(Renew(task), kConflict);
  EXPECT_EQ(Complete(task, ""), kConflict);
}

TEST_F(FailingStepsTest, ALapsedLeaseIsNoGoodAfterTheAttemptsTimeoutEither) {
  Submit("s", "attempt_timeout { seconds: 60 }");
  const v1::Task task = Lease().task();
  scheduler_.Advance(seconds(60));
  EXPECT_EQ(Standing("s"), "queued");
  EXPECT_EQ(Complete(task, ""), kConflict);
}

TEST_F(FailingStepsTest, ABackOffDoublesUpToTheLongestAndTheHistoryKeepsTheLastTen) {
  Submit("s", "max_attempts: 20 backoff { seconds: 10 } max_backoff { seconds: 50 }");
  for (int attempt = 1; attempt <= 12; ++attempt) {
    Complete(Lease().task(), absl::StrCat("retry { failure: '", attempt, "' }"));
    const seconds least(std::min(10 << (attempt - 1), 50));
    EXPECT_GE(StageLeft("s"), least);
    EXPECT_LE(StageLeft("s"), std::min(2 * least, seconds(50)));
    scheduler_.Advance(seconds(50));
  }
  const v1::Task task = Lease().task();
  EXPECT_EQ(Get("s").step().history(0).failure(), "4");
  Complete(task, "postpone {}");
  EXPECT_EQ(Get("s").step().history(0).failure(), "3");
  EXPECT_EQ(Get("s").step().history_size(), 10);
}

TEST_F(FailingStepsTest, ADelayedOrPostponedTaskWaitsAndUsesNoAttempt) {
  Submit("s", "after { seconds: 10 } max_attempts: 1");
  Leasing early = Lease();
  scheduler_.Advance(seconds(9));
  EXPECT_FALSE(early.slot.filled());
  scheduler_.Advance(seconds(1));
  EXPECT_EQ(Complete(early.task(), "postpone { seconds: 5 }"), kApplied);
  EXPECT_EQ(Complete(early.task(), "postpone { seconds: 5 }"), kDuplicate);
  early.call = nullptr;
  Restart();
  EXPECT_EQ(Standing("s"), "delayed");
  scheduler_.Advance(seconds(5));
  Complete(Lease().task(), "postpone {}");
  EXPECT_EQ(Lease().task().attempt(), 1);
  EXPECT_EQ(Get("s").step().history_size(), 1);
}

TEST_F(FailingStepsTest, ASuspendedTaskIsQueuedOnceAnyOfItsIdsHasSettled) {
  options_.max_links = 3;
  Restart();
  Submit("s", "max_attempts: 1");
  const v1::Task task = Lease().task();
  const auto suspend = [&](const std::string& rest) {
    return Try(absl::StrCat("complete { id: 's' lease_token: ", task.lease_token(), " suspend { ",
                            rest, " }"));
  };
  EXPECT_THAT(suspend("ids: 'a' }"), FailsWith(StatusCode::kNotFound, "\"a\""));
  EXPECT_THAT(suspend("}"), FailsWith(StatusCode::kInvalidArgument, "needs an id"));
  EXPECT_THAT(suspend("ids: 's' }"), FailsWith(StatusCode::kInvalidArgument, "itself"));
  EXPECT_THAT(suspend("ids: ['a', 'b', 'c', 'd'] } create_missing: true"),
              FailsWith(StatusCode::kResourceExhausted, "--max-links"));
  EXPECT_EQ(suspend("ids: ['a', 'b', 'b'] } create_missing: true")->result(), kApplied);
  Restart();
  scheduler_.Advance(hours(1));
  EXPECT_EQ(Standing("s"), "suspended");
  EXPECT_EQ(Call(&server::Service::Explain, "id: 's'")->nodes_size(), 3);
  const Leasing idle = Lease();
  Resolve("b");
  EXPECT_EQ(context_->links.used(), 0);
  Complete(idle.task(), "suspend { ids: ['a', 'b'] }");
  EXPECT_EQ(Lease().task().attempt(), 1);
}

TEST_F(FailingStepsTest, AFencedWriteIsAConflictOnceItsLeaseIsNotTheLatest) {
  Submit("run");
  Create("stranger");
  const v1::Task stale = Lease().task();
  EXPECT_EQ(Do("create { id: 'run/a'" + Under(stale)).result(), kApplied);
  scheduler_.Advance(seconds(40));
  const v1::Task task = Lease().task();
  for (const std::string write :
       {"create { id: 'run/b'", "timer { id: 'run/b' after {}", "resolve { id: 'run/a'",
        "reject { id: 'run/b' create_missing: true", "cancel { id: 'run/a'",
        "resolve { id: 'run/a' adopt: 'stranger'", "join { id: 'run/b' kind: KIND_ALL",
        "step { id: 'run/b' kind: KIND_SUBMIT queue: 'q'"}) {
    const v1::Answer answer = Do(write + Under(stale));
    EXPECT_EQ(answer.result(), kConflict) << write;
    EXPECT_EQ(answer.promise().id(), "run") << write;
  }
  EXPECT_THAT(ListAll("parent: 'run' state: STATE_PENDING"), ElementsAre("run/a"));
  EXPECT_EQ(Do("create { id: 'run/a'" + Under(task)).result(), kDuplicate);
  EXPECT_EQ(Do("resolve { id: 'run/b' create_missing: true" + Under(task)).promise().parent(),
            "run");
  EXPECT_EQ(Do("resolve { id: 'stranger'" + Under(task)).result(), kConflict);
  EXPECT_THAT(Try("create { id: 'x' lease_token: 1 }"),
              FailsWith(StatusCode::kInvalidArgument, "needs a parent"));
}

TEST_F(FailingStepsTest, ATaskCarriesItsStepsContext) {
  Join(v1::KIND_RACE, "race", {"approved", "expired"});
  Do("step { id: 's' kind: KIND_THEN source: 'race' queue: 'q' parent: 'p' create_missing: true "
     "tags { key: 'k' value: 'v' } }");
  Resolve("expired");
  const v1::Task task = Lease().task();
  EXPECT_EQ(task.decided_by() + task.parent() + task.tags().at("k"), "expiredpv");
}

TEST_F(FailingStepsTest, AGetWithALargeInputAndALargeValueFitsInAResponse) {
  const std::string large(2 << 20, 'x');
  Submit("s", "value { text: '" + large + "' }");
  Complete(Lease().task(), "value { text: '" + large + "' }");
  const v1::Promise promise = Do("get { id: 's' include_input: true }").promise();
  EXPECT_TRUE(promise.step().input().text() == large);
  EXPECT_TRUE(promise.value().has_reference());
}

}  // namespace
}  // namespace promised::test
