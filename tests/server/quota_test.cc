#include <deque>

#include "tests/server/service_fixture.h"

namespace promised::test {
namespace {

using QuotaTest = ServiceTest;

TEST_F(QuotaTest, PendingPromisesAreCountedAcrossNamespacesAndRestarts) {
  options_.max_pending = 3;
  Restart();
  Do("create { id: 'a' namespace: 'other' }");
  Create("b");
  Restart();
  EXPECT_THAT(Try("join { id: 'j' kind: KIND_ALL inputs: 'c' create_missing: true }"),
              FailsWith(StatusCode::kResourceExhausted, "--max-pending"));
  EXPECT_FALSE(Has("c"));
  Create("c");
  EXPECT_THAT(Try("create {}"), FailsWith(StatusCode::kResourceExhausted, "--max-pending"));
  EXPECT_EQ(Do("create { id: 'c' }").result(), v1::WRITE_RESULT_DUPLICATE);
  Resolve("never created");
  Resolve("b");
  EXPECT_TRUE(Try("create {}").ok());
  EXPECT_EQ(Status().total_pending(), 3);
}

TEST_F(QuotaTest, StreamsAreLimitedUntilOneEnds) {
  options_.max_streams = 2;
  Restart();
  const auto first = service_->OpenSession(caller_);
  auto second = service_->Watch(caller_, {});
  ASSERT_TRUE(second.ok());
  EXPECT_THAT(service_->Watch(caller_, {}),
              FailsWith(StatusCode::kResourceExhausted, "--max-streams"));
  second->reset();
  scheduler_.RunUntilIdle();
  EXPECT_TRUE(service_->Watch(caller_, {}).ok());
}

TEST_F(QuotaTest, WaitsAreLimitedAndAWatchCountsEachId) {
  options_.max_waits = 3;
  Restart();
  const Waiting first = Wait("id: 'a' allow_missing: true");
  WatchReader too_many = Watch("ids: ['b', 'c', 'd'] allow_missing: true");
  too_many.Read();
  EXPECT_THAT(too_many.end.value(), FailsWith(StatusCode::kResourceExhausted, "--max-waits"));
  const WatchReader just_enough = Watch("ids: ['b', 'c'] allow_missing: true");
  EXPECT_EQ(Status().waits(), 3);
  EXPECT_THAT(*Wait("id: 'a'").slot, FailsWith(StatusCode::kResourceExhausted, "--max-waits"));
}

TEST_F(QuotaTest, AFullQueueRefusesAtOnceButStillTakesSettlements) {
  options_.max_queued_bytes = 2 * (Text<v1::Operation>("create { id: 'a' }").ByteSizeLong() + 256);
  Restart();
  const Slot<v1::Answer> first = Queue("create { id: 'a' }");
  const Slot<v1::Answer> last = Queue("create { id: 'b' }");
  EXPECT_THAT(*Queue("create { id: 'c' }"),
              FailsWith(StatusCode::kResourceExhausted, "--max-queued-bytes"));
  Resolve("a", std::string(2 << 20, 'x'));
  EXPECT_TRUE((*last).ok());
  EXPECT_FALSE(Has("c"));
}

TEST_F(QuotaTest, SettlingOvertakesALongQueue) {
  options_.max_queued_bytes = 2'000'000;
  Restart();
  Create("a");
  std::deque<Slot<v1::Answer>> creates;
  for (int i = 0; i < 5'000; ++i) creates.push_back(Queue("create {}"));
  const Slot<v1::Answer> resolve = Queue("resolve { id: 'a' }");
  while (!resolve.filled()) scheduler_.RunOne();
  EXPECT_TRUE(creates.front().filled());
  EXPECT_FALSE(creates.back().filled());
}

TEST_F(QuotaTest, ANamespaceThatFillsTheQueueShutsOutNoOther) {
  options_.max_queued_bytes = 100'000;
  Restart();
  std::deque<Slot<v1::Answer>> busy;
  for (int i = 0; i < 400; ++i) busy.push_back(Queue("create {}"));
  ASSERT_THAT(*busy.back(), FailsWith(StatusCode::kResourceExhausted, "--max-queued-bytes"));
  const Slot<v1::Answer> quiet = Queue("create { namespace: 'quiet' }");
  // However many more there are, they leave settling its room.
  for (int i = 0; i < 400; ++i)
    busy.push_back(Queue(absl::StrCat("create { namespace: 'n", i, "' }")));
  EXPECT_THAT(*busy.back(), FailsWith(StatusCode::kResourceExhausted, "--max-queued-bytes"));
  Resolve("a");
  EXPECT_TRUE((*quiet).ok());
}

}  // namespace
}  // namespace promised::test
