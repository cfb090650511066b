#include "tests/server/service_fixture.h"

namespace promised::test {
namespace {

class QueueLimitsTest : public ServiceTest {
 protected:
  QueueLimitsTest() {
    for (int i = 0; i < 10; ++i) Submit(absl::StrCat("s", i));
  }
  v1::WriteResult Configure(const std::string& settings) {
    return Do("configure_queue { queue: 'q' " + settings + " }").result();
  }
  int LeaseAll() { return (*Lease("max_tasks: 100 max_wait {}").slot)->tasks_size(); }
};

TEST_F(QueueLimitsTest, APausedQueueGrantsNothingUntilItIsResumed) {
  EXPECT_EQ(Configure("paused: true"), v1::WRITE_RESULT_APPLIED);
  EXPECT_EQ(Configure("paused: true"), v1::WRITE_RESULT_DUPLICATE);
  Restart();
  const Leasing idle = Lease();
  scheduler_.Advance(hours(1));
  EXPECT_FALSE(idle.slot.filled());
  EXPECT_THAT(service_->MetricsText(caller_, true).value(),
              HasSubstr("promised_queue_paused{namespace=\"default\",queue=\"q\"} 1\n"));
  Configure("paused: false");
  EXPECT_EQ(idle.task().attempt(), 1);
}

TEST_F(QueueLimitsTest, AnIdleWorkerGetsATaskWhenALeaseEnds) {
  Configure("concurrency: 2");
  const v1::Task first = Lease().task();
  EXPECT_EQ(LeaseAll(), 1);
  Restart();
  const Leasing idle = Lease();
  EXPECT_FALSE(idle.slot.filled());
  Complete(first, "");
  EXPECT_EQ(idle.task().id(), "s2");
  Configure("concurrency: 0");
  EXPECT_EQ(LeaseAll(), 7);
}

TEST_F(QueueLimitsTest, ALapsedLeaseIsNotRenewedIfItsPlaceHasBeenTaken) {
  Configure("concurrency: 1");
  const v1::Task lapsed = Lease().task();
  const Leasing idle = Lease();
  scheduler_.Advance(seconds(30));
  EXPECT_EQ(idle.task().id(), "s1");
  EXPECT_EQ(
      Do(absl::StrCat("heartbeat { id: 's0' lease_token: ", lapsed.lease_token(), " }")).result(),
      v1::WRITE_RESULT_CONFLICT);
  EXPECT_EQ(Status().queues(0).leased(), 1);
}

TEST_F(QueueLimitsTest, ARateHoldsInEveryWindowAndAcrossARestart) {
  Configure("rate { count: 3 period { seconds: 10 } }");
  Lease();
  scheduler_.Advance(seconds(6));
  EXPECT_EQ(LeaseAll(), 2);
  Restart();
  const Leasing idle = Lease("max_tasks: 100");
  scheduler_.Advance(milliseconds(3'999));
  EXPECT_FALSE(idle.slot.filled());
  scheduler_.Advance(milliseconds(1));
  EXPECT_EQ((*idle.slot)->tasks_size(), 1);
  scheduler_.Advance(seconds(6));
  EXPECT_EQ(LeaseAll(), 2);
  Configure("rate {}");
  EXPECT_EQ(LeaseAll(), 4);
}

TEST_F(QueueLimitsTest, BadSettingsAreRefused) {
  EXPECT_THAT(Try("configure_queue { queue: 'q' }"),
              FailsWith(StatusCode::kInvalidArgument, "nothing to change"));
  EXPECT_THAT(Try("configure_queue { queue: 'q' rate { count: 1 } }"),
              FailsWith(StatusCode::kInvalidArgument, "1ms"));
}

TEST_F(QueueLimitsTest, QueuesWithSettingsAreLimitedAndListedInPages) {
  v1::BatchRequest batch;
  for (int i = 0; i < 10'000; ++i) {
    *batch.add_operations() =
        Text<v1::Operation>(absl::StrCat("configure_queue { queue: 'r", i, "' paused: true }"));
  }
  ASSERT_TRUE(Call(&server::Service::Batch, batch).ok());
  EXPECT_THAT(Try("configure_queue { queue: 'q' paused: true }"),
              FailsWith(StatusCode::kInvalidArgument, "limit"));
  std::set<std::string> names;
  v1::ListQueuesRequest request;
  do {
    const v1::ListQueuesResponse page = Call(&server::Service::ListQueues, request).value();
    for (const v1::Queue& queue : page.queues()) EXPECT_TRUE(names.insert(queue.name()).second);
    request.set_page_token(page.next_page_token());
  } while (!request.page_token().empty());
  EXPECT_EQ(names.size(), 10'001);
}

}  // namespace
}  // namespace promised::test
