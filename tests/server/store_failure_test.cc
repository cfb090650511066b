#include "tests/server/service_fixture.h"

namespace promised::test {
namespace {

class StoreFailureTest : public ServiceTest {
 protected:
  void FailOnce(Fault fault) {
    store_.next_commit = [fault]() mutable { return std::exchange(fault, Fault::kNone); };
  }
};

TEST_F(StoreFailureTest, WhatWasNotCommittedIsNeverServed) {
  Join(v1::KIND_ALL, "j", {"a"});
  const Waiting waiting = Wait("id: 'j'");
  WatchReader watch = Watch("");
  watch.Read();
  FailOnce(Fault::kLost);
  const Slot<v1::Answer> resolve = Queue("resolve { id: 'a' }");
  EXPECT_THAT(Try("get { id: 'a' }"), FailsWith(StatusCode::kUnavailable, "injected"));
  EXPECT_THAT(*resolve, FailsWith(StatusCode::kUnavailable, "injected"));
  EXPECT_THAT(*waiting.slot, FailsWith(StatusCode::kUnavailable, "injected"));
  EXPECT_THAT(Delivered(watch), IsEmpty());
  scheduler_.Advance(seconds(1));
  EXPECT_EQ(Get("j").state(), v1::STATE_PENDING);
  EXPECT_EQ(Do("reject { id: 'a' }").promise().revision(), 1);
}

TEST_F(StoreFailureTest, ADoubtfulCommitThatLandedMakesItsRetryADuplicate) {
  Join(v1::KIND_ALL, "j", {"a"});
  FailOnce(Fault::kDoubtful);
  EXPECT_FALSE(Try("resolve { id: 'a' }").ok());
  scheduler_.Advance(seconds(1));
  EXPECT_EQ(Do("resolve { id: 'a' }").result(), v1::WRITE_RESULT_DUPLICATE);
  WatchReader watch = Watch("after_revision: 0");
  EXPECT_THAT(Delivered(watch), ElementsAre("a", "j"));
}

TEST_F(StoreFailureTest, TimersFireByThemselvesOnceTheStoreIsBack) {
  Do("timer { id: 't' after { seconds: 1 } }");
  store_.down = true;
  scheduler_.Advance(seconds(5));
  EXPECT_THAT(Call(&server::Service::Status, ""), FailsWith(StatusCode::kUnavailable, "store"));
  store_.down = false;
  scheduler_.Advance(seconds(1));
  EXPECT_EQ(memory_->Read("default").value()->header().revision, 1);
}

}  // namespace
}  // namespace promised::test
