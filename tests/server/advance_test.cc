#include "proto/rules/duration.h"
#include "tests/server/service_fixture.h"
#include "tests/server/store_place.h"

namespace promised::test {
namespace {

class AdvanceTest : public ServiceTest {
 protected:
  AdvanceTest() {
    options_.test_clock = true;
    Restart();
  }

  struct Advancing {
    Slot<v1::AdvanceResponse> slot;
    std::shared_ptr<server::OpenCall> call;
  };
  Advancing Advance(const std::string& request) {
    Advancing advancing;
    advancing.call =
        service_->Advance(caller_, Text<v1::AdvanceRequest>(request), advancing.slot.reply());
    scheduler_.Advance(milliseconds(100));
    return advancing;
  }
  // How far the namespace's clock is ahead, to the second.
  std::int64_t Lead() {
    return round<seconds>(api::ToMicros(Status().test_time()) - scheduler_.Now()).count();
  }
};

TEST_F(AdvanceTest, ItFiresEachTimeOnTheWayInOneNamespace) {
  Do("timer { id: 'soon' after { seconds: 100 } }");
  Do("create { id: 'late' timeout { seconds: 200000 } }");
  Do("timer { id: 'never' after { seconds: 400000 } }");
  Do("timer { namespace: 'other' id: 'soon' after { seconds: 100 } }");
  EXPECT_TRUE((*Advance("by { seconds: 300000 }").slot).ok());
  Restart();
  scheduler_.Advance(seconds(1));
  EXPECT_EQ(Lead(), 300'000);
  // It has settled for far longer than retention, by the namespace's clock.
  EXPECT_EQ(api::ToMicros(Get("soon").settle_time()), kStartOfTest + seconds(100));
  EXPECT_EQ(Standing("late"), "timeout@late");
  EXPECT_EQ(Standing("never"), "pending");
  EXPECT_EQ(Do("get { namespace: 'other' id: 'soon' }").promise().state(), v1::STATE_PENDING);
  const Waiting waiting = Wait("id: 'never'");
  scheduler_.Advance(seconds(100'000));
  EXPECT_TRUE(waiting.slot.filled());
}

TEST_F(AdvanceTest, ItWaitsForTheWorkersAtEachTime) {
  Submit("s", "after { seconds: 1000 } backoff { seconds: 500 } max_backoff { seconds: 500 }");
  const Leasing first = Lease();
  const Advancing advancing = Advance("by { seconds: 5000 }");
  EXPECT_EQ(Lead(), 1'000);
  EXPECT_TRUE(first.task().test_clock());
  Complete(first.task(), "retry {}");
  // The worker is slow to ask again.
  scheduler_.Advance(seconds(2));
  EXPECT_EQ(Lead(), 1'500);
  Complete(Lease().task(), "");
  EXPECT_FALSE(advancing.slot.filled());
  scheduler_.Advance(seconds(1));
  EXPECT_TRUE((*advancing.slot).ok());
  EXPECT_EQ(Lead(), 5'000);
}

TEST_F(AdvanceTest, AWorkerThatItNeverSeesBusyStillCountsAsOne) {
  Submit("0");
  for (int i = 1; i < 6; ++i) {
    Do(absl::StrCat("step { kind: KIND_THEN queue: 'q' id: '", i, "' source: '", i - 1, "' }"));
  }
  const Advancing advancing = Advance("by { seconds: 5000 }");
  for (int i = 0; i < 6; ++i) {
    scheduler_.Advance(seconds(1));
    EXPECT_EQ(Lead(), 0);
    Complete(Lease().task(), "");
  }
  scheduler_.Advance(seconds(1));
  EXPECT_EQ(Lead(), 5'000);
}

TEST_F(AdvanceTest, WithoutTheFlagANamespaceStepsBackToTheRealTime) {
  Do("timer { id: 't' after { seconds: 5100 } }");
  Advance("by { seconds: 5000 }");
  options_.test_clock = false;
  Restart();
  Create("new");
  EXPECT_EQ(api::ToMicros(Get("new").create_time()), scheduler_.Now());
  Restart();
  EXPECT_EQ(Standing("t"), "pending");
  EXPECT_EQ(store_.Read("default").value()->header().advanced.count(), 0);
}

TEST_F(AdvanceTest, AQueueWithNoWorkerHoldsItUpOnce) {
  Do("set_schedule { id: 's' cron: '@hourly' overlap: OVERLAP_ALLOW "
     "submit { kind: KIND_SUBMIT queue: 'q' } }");
  const Advancing advancing = Advance("by { seconds: 86400 }");
  scheduler_.Advance(seconds(4));
  EXPECT_TRUE((*advancing.slot).ok());
  EXPECT_EQ(Get("s").schedule().runs(), 24);
}

TEST_F(AdvanceTest, ItLapsesNoLeaseHeartbeatOrAnnouncement) {
  Submit("handed", "attempt_timeout { seconds: 1000 }");
  const v1::Task task = Lease().task();
  Do(absl::StrCat(
      "heartbeat { id: 'handed' extend { seconds: 600 } lease_token: ", task.lease_token(), " }"));
  Do("create { id: 'beating' heartbeat { seconds: 10 } }");
  Do("announce { queue: 'f' version: 2 }");
  EXPECT_TRUE((*Advance("by { seconds: 86400 }").slot).ok());
  EXPECT_EQ(Standing("handed"), "leased");
  EXPECT_EQ(Standing("beating"), "pending");
  EXPECT_TRUE(Status().queues(0).versions(0).has_worker());
  scheduler_.Advance(seconds(10));
  EXPECT_EQ(Standing("beating"), "abandoned@beating");
}

TEST_F(AdvanceTest, ItStopsWhereARateLetsTheNextTaskGo) {
  Do("configure_queue { queue: 'q' group_rate { count: 1 period { seconds: 100 } } }");
  Submit("a", "group: 'g'");
  Submit("b", "group: 'g'");
  Complete(Lease().task(), "");
  const Leasing idle = Lease();
  const Advancing advancing = Advance("by { seconds: 5000 }");
  EXPECT_EQ(idle.task().id(), "b");
  EXPECT_EQ(Lead(), 100);
}

TEST_F(AdvanceTest, AHandlerThatNeverEndsIsNamed) {
  Submit("stuck");
  Lease();
  const Advancing advancing = Advance("by { seconds: 5000 } patience { seconds: 2 }");
  scheduler_.Advance(seconds(3));
  EXPECT_THAT(*advancing.slot, FailsWith(StatusCode::kFailedPrecondition, "\"stuck\""));
  EXPECT_EQ(Lead(), 0);
}

TEST_F(AdvanceTest, ARetryGoesOnToTheSameGoalAndAnotherCallEndsIt) {
  Submit("s", "after { seconds: 1000 }");
  Leasing leasing = Lease();
  Advancing cut = Advance("by { seconds: 5000 } key: 'k'");
  leasing.call = cut.call = nullptr;
  Restart();
  Complete(leasing.task(), "");
  EXPECT_TRUE((*Advance("by { seconds: 5000 } key: 'k'").slot).ok());
  EXPECT_EQ(Lead(), 5'000);

  Submit("t");
  const Advancing earlier = Advance("by { seconds: 1 }");
  const Advancing later = Advance("by { seconds: 1 }");
  EXPECT_THAT(*earlier.slot, FailsWith(StatusCode::kFailedPrecondition, "later advance"));
}

TEST_F(AdvanceTest, ItIsRefusedForThePastAndWithoutTheFlag) {
  EXPECT_THAT(*Advance("to { seconds: 5 }").slot, FailsWith(StatusCode::kInvalidArgument, "back"));
  EXPECT_THAT(*Advance("to { seconds: 253402300799 }").slot,
              FailsWith(StatusCode::kInvalidArgument, "9000"));
  options_.test_clock = false;
  Restart();
  EXPECT_THAT(*Advance("by {}").slot, FailsWith(StatusCode::kFailedPrecondition, "--test-clock"));
}

TEST(TestClockTest, AStoreThatHasBeenOpenedWithoutItRefusesIt) {
  using server::TestClock;
  const TempFolder folder;
  const TestPostgres postgres;
  const std::function<absl::Status(TestClock)> stores[] = {
      [&](TestClock clock) {
        const auto now = [] { return kStartOfTest; };
        return server::OpenRocksDbStore(folder.PathOf("data"), now, nullptr, 64, clock).status();
      },
      [&](TestClock clock) {
        return server::OpenPostgresStore(postgres.url(), 5, clock).status();
      }};
  for (const auto& open : stores) {
    EXPECT_EQ(open(TestClock::kOn), absl::OkStatus());
    EXPECT_EQ(open(TestClock::kOn), absl::OkStatus());
    EXPECT_EQ(open(TestClock::kOff), absl::OkStatus());
    EXPECT_THAT(open(TestClock::kOn), FailsWith(StatusCode::kFailedPrecondition, "--test-clock"));
    EXPECT_EQ(open(TestClock::kOff), absl::OkStatus());
  }
}

}  // namespace
}  // namespace promised::test
