#include "tests/server/service_fixture.h"

namespace promised::test {
namespace {

class DeletionTest : public ServiceTest {
 protected:
  std::string Delete(const std::string& selector, const std::string& more = "") {
    return Affects("delete { selector { " + selector + " } " + more + " }");
  }
};

TEST_F(DeletionTest, APromiseGoesWithItsDescendantsAndItsIdIsFree) {
  Child("b", "a");
  Child("c", "b");
  Resolve("c", std::string(5'000, 'x'));
  Do("resolve { id: 'a' adopt: 'c' }");
  EXPECT_EQ(Delete("ids: 'a'", "dry_run: true"), "3");
  EXPECT_TRUE(Has("c"));
  EXPECT_EQ(Delete("ids: 'a'"), "3");
  EXPECT_EQ(Delete("ids: 'a'"), "0");
  EXPECT_THAT(Call(&server::Service::ReadValue, "revision: 1"),
              FailsWith(StatusCode::kNotFound, "deleted"));
  EXPECT_THAT(service_->MetricsText(caller_, true).value(),
              HasSubstr("promised_deleted_total{namespace=\"default\"} 3\n"));
  Restart();
  Resolve("a", "anew");
  EXPECT_EQ(Get("a").revision(), 4);
}

TEST_F(DeletionTest, ItSkipsWhatIsPendingOrNeededOrAChildOfAPendingStep) {
  Child("x/under-open", "x/open");
  Resolve("x/under-open");
  Resolve("x/input");
  Join(v1::KIND_ALL, "join", {"x/input"});
  Submit("run");
  Child("x/result", "run");
  Resolve("x/result");
  EXPECT_EQ(Delete("ids: 'x/open'"), "0 x/open:pending");
  EXPECT_EQ(Delete("prefix: 'x/'"),
            "1 x/open:pending x/result:child-of-pending-step x/input:needed");
  Restart();
  EXPECT_EQ(Get("x/open").child_count(), 0);
  EXPECT_EQ(Show(Get("join").value()), "[v]");
  EXPECT_EQ(Delete("ids: ['x/input', 'join']"), "2");
}

TEST_F(DeletionTest, OnlyTheFirstFewThatAreSkippedAreNamed) {
  for (int i = 0; i < 13; ++i) Create(absl::StrCat(i));
  EXPECT_THAT(Delete("all: true"), testing::EndsWith(" 9:pending +3"));
}

TEST_F(DeletionTest, TheAncestorsOfWhatIsSkippedStaySoThatARepeatFindsIt) {
  Child("c", "p");
  Child("x", "c");
  Child("sibling", "p");
  Do("step { id: 'cleanup' kind: KIND_FINALLY source: 'x' queue: 'q' parent: 'c' }");
  Do("cancel { id: 'p' }");
  EXPECT_EQ(Delete("ids: 'p'"), "1 cleanup:pending p:needed c:needed x:needed");
  Complete(Lease().task(), "");
  EXPECT_EQ(Delete("ids: 'p'"), "4");
}

TEST_F(DeletionTest, TheIdOfAParentThatRetentionDroppedStillSelectsItsChildren) {
  for (const bool used_again : {false, true}) {
    Do("step { id: 'cleanup' kind: KIND_FINALLY source: 'source' queue: 'q' parent: 'p' "
       "create_missing: true }");
    Resolve("p");
    scheduler_.Advance(hours(2));
    Do("cancel { id: 'cleanup' }");
    if (used_again) Resolve("p");
    EXPECT_EQ(Delete("ids: 'p'"), used_again ? "2" : "1");
  }
}

TEST_F(DeletionTest, AValueThatTheSameRequestIsReadingStays) {
  const std::string value(5'000, 'x');
  Resolve("a", value);
  const v1::BatchResponse batch = Call(&server::Service::Batch, R"(
      operations { get { id: 'a' } } operations { delete { selector { ids: 'a' } } })")
                                      .value();
  EXPECT_EQ(batch.answers(0).promise().value().text(), value);
  EXPECT_EQ(batch.answers(1).affected().skipped_count(), 1);
}

TEST_F(DeletionTest, AnotherServerCatchesUpWithoutEndingWaitsForOtherPromises) {
  Create("deleted");
  Create("other");
  Submit("run");
  Complete(Lease().task(), "suspend { ids: 'deleted' }");
  const Waiting for_deleted = Wait("id: 'deleted'");
  const Waiting for_other = Wait("id: 'other'");
  WatchReader watch = Watch("");
  {
    server::Context context(*memory_, scheduler_, scheduler_, options_, metrics_);
    server::Service second(context);
    for (const char* operation :
         {"resolve { id: 'deleted' }", "timer { id: 'kept' after {} }",
          "timer { id: 'last' after {} }", "delete { selector { ids: ['deleted', 'last'] } }",
          "create { id: 'deleted' }"}) {
      Slot<v1::Answer> slot;
      second.Run(caller_, Text<v1::Operation>(operation), slot.reply());
      scheduler_.RunUntilIdle();
      ASSERT_TRUE((*slot).ok());
    }
    EXPECT_EQ(Standing("run"), "queued");
    EXPECT_THAT(*for_deleted.slot, FailsWith(StatusCode::kUnavailable, "deleted"));
    EXPECT_EQ(Status().pending(), 3);
    Resolve("other");
    EXPECT_EQ((*for_other.slot)->promise().revision(), 4);
    EXPECT_THAT(Delivered(watch), ElementsAre("kept", "other"));
    second.Stop();
    scheduler_.Clear();
  }
}

TEST_F(DeletionTest, AServerThatCatchesUpToAnotherCountOfPendingPromisesWritesNothing) {
  Create("a");
  {
    const auto transaction = memory_->Begin("default", {}).value();
    engine::Changes changes{.header = transaction->snapshot().header()};
    ++changes.header.commits;
    --changes.header.pending;
    ASSERT_EQ(transaction->Commit(changes), absl::OkStatus());
  }
  EXPECT_THAT(Try("create { id: 'b' }"), FailsWith(StatusCode::kUnavailable, "were committed"));
}

TEST_F(DeletionTest, AScriptIsRunAgainByDeletingWhatWasRejected) {
  Resolve("s/1");
  Do("reject { id: 's/2' create_missing: true }");
  Create("s/3");
  EXPECT_EQ(Delete("prefix: 's/'", "state: STATE_REJECTED"), "1");
  EXPECT_THAT(ListAll(""), ElementsAre("s/1", "s/3"));
  EXPECT_THAT(Try("delete { selector { all: true } state: STATE_PENDING }"),
              FailsWith(StatusCode::kInvalidArgument, "cancel pending ones first"));
}

TEST_F(DeletionTest, PastItsLimitItChangesNothing) {
  options_.max_deleted = 2;
  Restart();
  ResolveMany("a", 3);
  EXPECT_THAT(Try("delete { selector { all: true } }"),
              FailsWith(StatusCode::kInvalidArgument, "limit"));
  EXPECT_EQ(ListAll("").size(), 3);
}

TEST_F(DeletionTest, WhatADeletedPromiseKeptIsLeftToRetention) {
  Resolve("old");
  scheduler_.Advance(std::chrono::minutes(50));
  Resolve("young");
  Join(v1::KIND_ALL, "join", {"old", "young"});
  scheduler_.Advance(std::chrono::minutes(20));
  EXPECT_EQ(Delete("ids: 'join'"), "1");
  scheduler_.Advance(seconds(1));
  EXPECT_THAT(ListAll(""), ElementsAre("young"));
}

TEST_F(DeletionTest, AWatchPassesOverWhatWasDeletedBeforeItCame) {
  ResolveMany("a", 5);
  WatchReader all = Watch("after_revision: 0");
  WatchReader named = Watch("ids: ['a1', 'a2', 'a4']");
  Delete("ids: ['a0', 'a2', 'a4']");
  EXPECT_THAT(Delivered(all), ElementsAre("a1", "a3"));
  EXPECT_THAT(Delivered(named), ElementsAre("a1"));
  EXPECT_EQ(named.end, absl::OkStatus());
  Resolve("b");
  EXPECT_THAT(Delivered(all), ElementsAre("b"));
}

TEST_F(DeletionTest, InABatchItComesBetweenTheOperationsAroundIt) {
  const v1::BatchResponse batch = Call(&server::Service::Batch, R"(
      operations { reject { id: 'a' create_missing: true } }
      operations { create { id: '\n' } }
      operations { delete { selector { ids: 'a' } } }
      operations { delete { selector { ids: 'a' } } }
      operations { create { id: 'a' } })")
                                      .value();
  EXPECT_EQ(batch.answers(0).promise().state(), v1::STATE_REJECTED);
  EXPECT_TRUE(batch.answers(1).has_error());
  EXPECT_EQ(batch.answers(2).affected().count(), 1);
  EXPECT_TRUE(batch.answers(3).has_affected());
  EXPECT_EQ(batch.answers(4).promise().state(), v1::STATE_PENDING);
}

TEST_F(DeletionTest, AWaitInTheSameMessageMissesNoSettlement) {
  Create("a");
  const std::shared_ptr<server::Session> session = service_->OpenSession(caller_);
  session->Receive(Text<v1::SessionRequest>(R"(
      calls { number: 1 wait { id: 'a' } }
      calls { number: 2 operation { resolve { id: 'a' } } }
      calls { number: 3 operation { delete { selector { ids: 'other' } } } })"),
                   [] {});
  std::set<std::uint64_t> answered;
  for (const auto& response : Reader<v1::SessionResponse>(scheduler_, session).Read()) {
    for (const v1::Reply& reply : response.replies()) answered.insert(reply.number());
  }
  EXPECT_THAT(answered, ElementsAre(1, 2, 3));
}

TEST_F(DeletionTest, ANamespaceGoesWholeAndItsNumbersAreNotUsedAgain) {
  options_.max_namespaces = 1;
  Restart();
  Resolve("done");
  Submit("s");
  const v1::Task task = Lease().task();
  Do("configure_queue { queue: 'q' paused: true }");
  Waiting waiting = Wait("id: 's'");
  EXPECT_THAT(Try("delete_namespace { name: 'other' }"),
              FailsWith(StatusCode::kInvalidArgument, "\"default\""));
  EXPECT_EQ(Affects("delete_namespace { name: 'default' dry_run: true }"), "2");
  EXPECT_EQ(Affects("delete_namespace { name: 'default' }"), "2");
  EXPECT_EQ(Affects("delete_namespace { name: 'default' }"), "0");
  EXPECT_THAT(*waiting.slot, FailsWith(StatusCode::kUnavailable, "deleted"));
  EXPECT_EQ(Status().total_pending(), 0);
  EXPECT_THAT(Status().namespaces(), IsEmpty());
  EXPECT_THAT(ListAll(""), IsEmpty());

  Do("create { namespace: 'other' id: 'a' }");
  EXPECT_THAT(Try("create { id: 'a' }"),
              FailsWith(StatusCode::kResourceExhausted, "--max-namespaces"));
  Do("delete_namespace { namespace: 'other' name: 'other' }");
  waiting.call = nullptr;
  Restart();
  Submit("s");
  EXPECT_GT(Lease().task().lease_token(), task.lease_token());
  Resolve("done");
  EXPECT_EQ(Get("done").revision(), 2);
}

}  // namespace
}  // namespace promised::test
