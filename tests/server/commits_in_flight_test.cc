// Two commits in flight, on a store that fails when told to.

#include "tests/server/service_fixture.h"

namespace promised::test {
namespace {

class CommitsInFlightTest : public ServiceTest {
 protected:
  CommitsInFlightTest() {
    store_.stages = true;
    Restart();
  }

  // Gives the operation a commit of its own, and lets no sync end.
  Slot<v1::Answer> Stage(const std::string& operation) {
    Slot<v1::Answer> slot = Queue(operation);
    RunWithoutSyncs();
    return slot;
  }
  void RunWithoutSyncs() {
    while (scheduler_.RunOne(ManualScheduler::Syncs::kLeft)) {
    }
  }
};

TEST_F(CommitsInFlightTest, NoWriteOrWaitIsAnsweredBeforeTheSync) {
  Create("a");
  const Waiting waiting = Wait("id: 'a'");
  const int before = store_.commits;
  const std::vector slots = {Stage("resolve { id: 'a' }"), Stage("create { id: 'b' }")};
  EXPECT_EQ(store_.commits, before + 2) << "the engine did not wait for the first sync";
  for (const Slot<v1::Answer>& slot : slots) EXPECT_FALSE(slot.filled());
  EXPECT_FALSE(waiting.slot.filled());

  scheduler_.RunUntilIdle();
  for (const Slot<v1::Answer>& slot : slots) EXPECT_EQ((*slot)->result(), v1::WRITE_RESULT_APPLIED);
  EXPECT_EQ((*waiting.slot)->promise().revision(), 1);
}

TEST_F(CommitsInFlightTest, NoReadOrDuplicateShowsAWriteBeforeItsSync) {
  for (const auto& [operation, result] : {std::pair("get", v1::WRITE_RESULT_UNSPECIFIED),
                                          std::pair("resolve", v1::WRITE_RESULT_DUPLICATE)}) {
    const std::string fields = absl::StrCat(" { id: '", operation, "' }");
    Create(operation);
    Stage("resolve" + fields);
    const Slot<v1::Answer> slot = Stage(operation + fields);
    EXPECT_FALSE(slot.filled()) << operation;
    scheduler_.RunUntilIdle();
    EXPECT_EQ((*slot)->result(), result);
    EXPECT_EQ((*slot)->promise().state(), v1::STATE_FULFILLED);
  }
}

TEST_F(CommitsInFlightTest, AReadFailsWithTheCommitThatItSaw) {
  store_.next_commit = [] { return Fault::kLost; };
  Stage("create { id: 'a' }");
  const Slot<v1::Answer> read = Stage("get { id: 'a' }");
  scheduler_.RunUntilIdle();
  EXPECT_THAT(*read, FailsWith(StatusCode::kUnavailable, "injected"));
}

TEST_F(CommitsInFlightTest, AFailedSyncFailsAllThatWasBuiltOnItAndNothingBefore) {
  constexpr int kCommits = 2;
  for (int failing = 0; failing < kCommits; ++failing) {
    const auto id = [&](int i) { return absl::StrCat(failing, "/", i); };
    store_.next_commit = [left = failing]() mutable {
      return left-- == 0 ? Fault::kLost : Fault::kNone;
    };
    std::vector<Slot<v1::Answer>> slots;
    slots.reserve(kCommits);
    for (int i = 0; i < kCommits; ++i) {
      slots.push_back(Stage("resolve { create_missing: true id: '" + id(i) + "' }"));
    }
    const Slot<v1::Answer> read = Stage("get { id: '" + id(failing) + "' }");
    scheduler_.Advance(seconds(1));
    EXPECT_THAT(*read, FailsWith(StatusCode::kUnavailable, "injected"));
    for (int i = 0; i < kCommits; ++i) {
      EXPECT_EQ((*slots[i]).ok(), i < failing) << id(i);
      EXPECT_EQ(Has(id(i)), i < failing) << id(i);
    }
  }
}

TEST_F(CommitsInFlightTest, AListShowsNothingOfAnEarlierCommitThatFails) {
  store_.next_commit = [] { return Fault::kLost; };
  Stage("create { id: 'a' }");
  EXPECT_THAT(Call(&server::Service::List, ""), FailsWith(StatusCode::kUnavailable, "injected"));
}

TEST_F(CommitsInFlightTest, AListShowsNothingOfALaterCommitThatFails) {
  Stage("create { id: 'a' }");
  Slot<v1::ListResponse> list;
  service_->List(caller_, {}, list.reply());
  RunWithoutSyncs();
  store_.next_commit = [] { return Fault::kLost; };
  const Slot<v1::Answer> later = Stage("create { id: 'b' }");
  scheduler_.RunUntilIdle();
  EXPECT_THAT(*later, FailsWith(StatusCode::kUnavailable, "injected"));
  EXPECT_THAT(IdsOf((*list).value().promises()), ElementsAre("a"));
}

TEST_F(CommitsInFlightTest, ASubmitAndItsLeaseShareASyncAndFailTogether) {
  Create("a");
  std::size_t most_in_flight = 0;
  store_.on_staged = [&](const FatedCommits& commits) {
    most_in_flight = std::max(most_in_flight, commits.size());
  };
  const Leasing served = Lease();
  Submit("s");
  EXPECT_EQ(served.task().id(), "s");
  EXPECT_EQ(most_in_flight, 2);

  const Leasing failed = Lease();
  store_.next_commit = [next = Fault::kLost]() mutable {
    return std::exchange(next, Fault::kNone);
  };
  EXPECT_FALSE(Try("step { kind: KIND_SUBMIT queue: 'q' id: 't' }").ok());
  EXPECT_THAT(*failed.slot, FailsWith(StatusCode::kUnavailable, "injected"));
}

TEST_F(CommitsInFlightTest, TheEngineRunsOnlySoFarAheadOfASlowDisk) {
  std::vector<Slot<v1::Answer>> slots;
  slots.reserve(50);
  for (int i = 0; i < 50; ++i) slots.push_back(Stage(absl::StrCat("create { id: '", i, "' }")));
  EXPECT_EQ(store_.commits, 2);
  scheduler_.RunUntilIdle();
  EXPECT_EQ(store_.commits, 3) << "the rest share a commit";
  for (const Slot<v1::Answer>& slot : slots) EXPECT_TRUE((*slot).ok());
}

TEST_F(CommitsInFlightTest, NoBatchStartsWhileALargeOneIsInFlight) {
  std::vector<Slot<v1::BatchResponse>> slots(3);
  int ids = 0;
  for (Slot<v1::BatchResponse>& slot : slots) {
    v1::BatchRequest batch;
    for (int i = 0; i < 4'000; ++i) *batch.add_operations() = Resolving(absl::StrCat(ids++), "v");
    service_->Batch(caller_, std::move(batch), slot.reply());
    RunWithoutSyncs();
  }
  EXPECT_EQ(store_.commits, 1);
  scheduler_.RunUntilIdle();
  EXPECT_EQ(store_.commits, 3);
  for (const Slot<v1::BatchResponse>& slot : slots) EXPECT_TRUE((*slot).ok());
}

}  // namespace
}  // namespace promised::test
