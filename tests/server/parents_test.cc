#include "tests/server/service_fixture.h"

namespace promised::test {
namespace {

class ParentsTest : public ServiceTest {
 protected:
  void Step(const std::string& kind, const std::string& id, const std::string& source,
            const std::string& parent) {
    Do("step { kind: KIND_" + kind + " queue: 'q' id: '" + id + "' source: '" + source +
       "' parent: '" + parent + "' }");
  }
  std::vector<std::string> Order() {
    WatchReader reader = Watch("after_revision: 0");
    return Delivered(reader);
  }
};

TEST_F(ParentsTest, DescendantsAreCancelledAsOneSetAndOnlyAFinallyReachesAWorker) {
  Child("paid", "order");
  Step("THEN", "shipped", "paid", "order");
  Child("label", "shipped");
  Step("CATCH", "mended", "shipped", "order");
  Step("FINALLY", "unlocked", "shipped", "order");
  Child("receipt", "unlocked");
  Step("CATCH", "refunded", "order", "");
  Join(v1::KIND_ALL, "outsider", {"label"});
  Restart();
  Do("cancel { id: 'order' }");
  EXPECT_THAT(Order(), ElementsAre("order", "paid", "shipped", "label", "mended", "outsider"));
  for (const char* id : {"paid", "shipped", "label", "mended", "outsider"}) {
    EXPECT_EQ(Standing(id), "cancelled@order") << id;
  }
  EXPECT_EQ(Get("label").decided_by(), "order");
  EXPECT_EQ(Standing("receipt"), "pending");
  EXPECT_EQ(Lease().task().id(), "refunded");
  const v1::Task cleanup = Lease().task();
  EXPECT_EQ(cleanup.parent(), "order");
  EXPECT_FALSE(Lease().slot.filled());
  Complete(cleanup, "");
  EXPECT_EQ(Standing("receipt"), "cancelled@unlocked");
}

TEST_F(ParentsTest, TheLinksOfAParentReactBeforeItsDescendantsAreCancelled) {
  Child("follower", "p");
  Do("resolve { id: 'follower' adopt: 'p' }");
  Child("grandchild", "follower");
  Do("resolve { id: 'grandchild' adopt: 'follower' }");
  Resolve("p");
  EXPECT_EQ(Standing("follower"), "fulfilled");
  EXPECT_EQ(Standing("grandchild"), "cancelled@p");
}

TEST_F(ParentsTest, WhatALargeCancellationLeavesIsStillListed) {
  Create("source");
  for (int i = 0; i < 300; ++i) Child(absl::StrCat("c", i), "p");
  Step("FINALLY", "c150a", "source", "p");
  Resolve("p");
  EXPECT_THAT(ListAll("parent: 'p' state: STATE_PENDING"), ElementsAre("c150a"));
}

TEST_F(ParentsTest, ADeadlineEndsTheWholeWorkflow) {
  Do("create { id: 'p' timeout { seconds: 5 } }");
  Child("c", "p");
  scheduler_.Advance(seconds(5));
  EXPECT_EQ(Standing("c"), "cancelled@p");
}

TEST_F(ParentsTest, TheLosersOfACancelledJoinComeAfterTheSet) {
  Create("p");
  Do("join { id: 'race' kind: KIND_RACE inputs: 'loser' cancel_losers: true create_missing: true "
     "parent: 'p' }");
  Child("later", "p");
  Resolve("p");
  EXPECT_THAT(Order(), ElementsAre("p", "race", "later", "loser"));
}

TEST_F(ParentsTest, AChildOfASettledParentIsBornCancelledUnlessItIsAFinally) {
  Resolve("p");
  Child("late", "p");
  Step("THEN", "then", "p", "p");
  Step("FINALLY", "finally", "p", "p");
  EXPECT_EQ(Do("resolve { id: 'r' parent: 'p' create_missing: true }").result(),
            v1::WRITE_RESULT_CONFLICT);
  for (const char* id : {"late", "then", "r"}) EXPECT_EQ(Standing(id), "cancelled@p") << id;
  EXPECT_EQ(Standing("finally"), "queued");
  Restart();
  EXPECT_EQ(Get("p").child_count(), 4);
}

TEST_F(ParentsTest, AParentIsFixedForLife) {
  Child("c", "p");
  Create("other");
  EXPECT_EQ(Do("create { id: 'c' parent: 'p' }").result(), v1::WRITE_RESULT_DUPLICATE);
  EXPECT_EQ(Do("create { id: 'c' parent: 'other' }").result(), v1::WRITE_RESULT_CONFLICT);
  EXPECT_EQ(Do("create { id: 'c' }").result(), v1::WRITE_RESULT_CONFLICT);
  EXPECT_EQ(Do("resolve { id: 'c' parent: 'other' create_missing: true }").result(),
            v1::WRITE_RESULT_CONFLICT);
  Do("resolve { id: 'implicit' parent: 'p' create_missing: true }");
  EXPECT_EQ(Do("create { id: 'implicit' parent: 'other' }").result(), v1::WRITE_RESULT_CONFLICT);
  EXPECT_EQ(Do("create { id: 'implicit' }").promise().parent(), "p");
  EXPECT_THAT(Try("create { id: 'd' parent: 'typo' }"), FailsWith(StatusCode::kNotFound, "typo"));
  EXPECT_THAT(Try("resolve { id: 'other' parent: 'p' }"),
              FailsWith(StatusCode::kInvalidArgument, "fixed"));
}

TEST_F(ParentsTest, TheFirstCreateOfAnImplicitDeferredMayGiveItsParent) {
  Join(v1::KIND_ALL, "j", {"open"});
  Resolve("done");
  Child("open", "p");
  Child("done", "p");
  EXPECT_THAT(ListAll("parent: 'p'"), ElementsAre("done", "open"));
  Resolve("p");
  WatchReader reader = Watch("parent: 'p' after_revision: 0");
  EXPECT_THAT(Delivered(reader), ElementsAre("open"));
}

TEST_F(ParentsTest, ARingIsRefusedThroughPendingAndSettledPromises) {
  Child("b", "a");
  Child("c", "b");
  Child("d", "c");
  const auto is_refused = FailsWith(StatusCode::kInvalidArgument, "ring of parents");
  EXPECT_THAT(Try("create { id: 'a' parent: 'd' }"), is_refused);
  EXPECT_THAT(Try("resolve { id: 'a' parent: 'b' create_missing: true }"), is_refused);
  Resolve("b");
  EXPECT_THAT(Try("create { id: 'a' parent: 'd' }"), is_refused);
  EXPECT_THAT(Try("create { id: 'e' parent: 'e' }"),
              FailsWith(StatusCode::kInvalidArgument, "own parent"));
  EXPECT_TRUE(Get("a").implicit());
  EXPECT_EQ(Get("d").child_count(), 0);
}

TEST_F(ParentsTest, AnIdThatIsUsedAgainIsNoParentOfTheOldChildren) {
  Create("source");
  Create("p");
  Step("FINALLY", "cleanup", "source", "p");
  Child("below", "cleanup");
  Resolve("p");
  scheduler_.Advance(hours(2));
  Child("new", "p");
  EXPECT_EQ(Affects("cancel_many { selector { ids: 'p' } }"), "2");
}

TEST_F(ParentsTest, ASelectionIsCancelledAsOneSetWithItsDescendants) {
  Create("o/1");
  Child("elsewhere", "o/1");
  Step("CATCH", "o/2", "o/1", "");
  Step("FINALLY", "o/3", "o/1", "");
  Child("o/4", "o/3");
  Do("create { id: 'x' tags { key: 'k' } }");
  const std::string cancel = "cancel_many { selector { prefix: 'o/' } reason { text: 'why' } ";
  EXPECT_EQ(Affects(cancel + "dry_run: true }"), "3 o/3:finally o/4:finally");
  EXPECT_EQ(Status().revision(), 0);
  EXPECT_EQ(Affects(cancel + "}"), "3 o/3:finally o/4:finally");
  EXPECT_THAT(Order(), ElementsAre("o/1", "elsewhere", "o/2"));
  EXPECT_EQ(Standing("elsewhere"), "cancelled@o/1");
  EXPECT_EQ(Get("o/2").reason().text(), "why");
  EXPECT_EQ(Standing("o/3"), "queued");
  EXPECT_EQ(Affects("cancel_many { selector { ids: ['o/3', 'o/3', 'o/1', 'unknown'] } }"), "2");
  EXPECT_EQ(Affects("cancel_many { selector { tags { key: 'k' } } }"), "1");
}

TEST_F(ParentsTest, ASelectorMustSayWhatItSelects) {
  for (const std::string operation : {"cancel_many", "retry_many", "delete"}) {
    EXPECT_THAT(Try(operation + " { selector { prefix: '' } }"),
                FailsWith(StatusCode::kInvalidArgument, "nothing is selected"));
    EXPECT_THAT(Try(operation + " { selector { prefix: 'a' all: true } }"),
                FailsWith(StatusCode::kInvalidArgument, "only one way"));
  }
}

TEST_F(ParentsTest, ASettledChildIsKeptUntilRetentionHasPassedItsParent) {
  Child("c", "p");
  Resolve("c");
  Resolve("unrelated");
  scheduler_.Advance(hours(2));
  EXPECT_FALSE(Has("unrelated"));
  Resolve("p");
  scheduler_.Advance(std::chrono::minutes(59));
  EXPECT_TRUE(Has("c"));
  Restart();
  scheduler_.Advance(std::chrono::minutes(2));
  EXPECT_THAT(ListAll(""), IsEmpty());
}

}  // namespace
}  // namespace promised::test
