// Items: how they are sent, read, reset and kept. messages_test.cc has what a run takes.

#include "tests/server/topic_fixture.h"

namespace promised::test {
namespace {

class TopicsTest : public TopicFixture {};
// What depends on the store.
class StoredTopicsTest : public TopicFixture {};
// PostgreSQL goes by its own clock, so tests/durable has its retention.
class SweptTopicsTest : public TopicFixture {};

TEST_P(TopicsTest, AKeyAddsOneItemAndASettledPromiseTakesNone) {
  EXPECT_THAT(TrySend("p", "a"), FailsWith(StatusCode::kNotFound, "\"p\""));
  EXPECT_EQ(Send("p", "a", "create_missing: true key: 'k'").index(), 0);
  EXPECT_EQ(Send("p", "a").index(), 1);
  EXPECT_EQ(TrySend("p", "b", "key: 'k'")->result(), v1::WRITE_RESULT_CONFLICT);
  Resolve("p");
  const v1::Answer repeat = TrySend("p", "a", "key: 'k'").value();
  EXPECT_EQ(repeat.result(), v1::WRITE_RESULT_DUPLICATE);
  EXPECT_EQ(repeat.item().index(), 0);
  const v1::Answer late = TrySend("p", "c").value();
  EXPECT_EQ(late.result(), v1::WRITE_RESULT_CONFLICT);
  EXPECT_EQ(late.promise().state(), v1::STATE_FULFILLED);
  EXPECT_EQ(Page("p"), "0:a 1:a fulfilled");
}

TEST_P(TopicsTest, ABadSendIsRefusedAndStartsNothing) {
  const std::string start = "start { kind: KIND_SUBMIT queue: 'q' }";
  const auto expect_refused = [&](const std::string& fields, const char* why) {
    EXPECT_THAT(Try("send { id: 'p' " + fields + " }"),
                FailsWith(StatusCode::kInvalidArgument, why));
  };
  expect_refused(start, "topic");
  expect_refused("topic: 'a b' " + start, "topic");
  expect_refused("topic: 't' value { json: '{' } " + start, "value");
  expect_refused("topic: 't' create_missing: true " + start, "not both");
  expect_refused("topic: 't' ask_timeout { seconds: 1 }", "only an ask");
  expect_refused("topic: 't' step: 's' attempt: 1", "lease token");
  EXPECT_FALSE(Has("p"));
  for (int i = 0; i < 100; ++i) Do(absl::StrCat("send { id: 'p' topic: 't", i, "' ", start, "}"));
  expect_refused("topic: 'more'", "100 topics");
}

TEST_P(TopicsTest, AReaderWaitsForAnItemOrForTheEnd) {
  const Reading early = StartRead("p", "allow_missing: true");
  const Reading beyond = StartRead("p", "allow_missing: true first: 5");
  Create("p");
  Do("send { id: 'p' topic: 'other' }");
  EXPECT_FALSE(early.slot.filled());
  Send("p", "a");
  const v1::TopicPage page = (*early.slot)->page();
  EXPECT_EQ(Shown(page), "0:a");
  const Reading next = StartRead("p", "first: 1 cursor: '" + page.cursor() + "'");
  Do("cancel { id: 'p' }");
  EXPECT_EQ(Shown((*next.slot)->page()), "rejected");
  EXPECT_EQ(Shown((*beyond.slot)->page()), "rejected");

  EXPECT_EQ(Affects("delete { selector { ids: 'p' } }"), "1");
  Send("p", "of another life", "create_missing: true");
  EXPECT_THAT(TryPage("p", "cursor: '" + page.cursor() + "'"),
              FailsWith(StatusCode::kNotFound, "\"p\""));
}

TEST_P(TopicsTest, NoListOrWatchShowsAnItem) {
  WatchReader watch = Watch("after_revision: 0");
  Send("p", "a", "create_missing: true");
  Resolve("p");
  EXPECT_THAT(Delivered(watch), ElementsAre("p"));
  for (const char* list : {"", "sort: SORT_NEWEST", "state: STATE_FULFILLED"}) {
    EXPECT_THAT(ListAll(list), ElementsAre("p")) << list;
  }
}

TEST_P(TopicsTest, TheItemsOfAHandlerAreFencedAndResetWhenItsAttemptIsGivenUp) {
  Submit("p", "backoff {} lease { seconds: 1 }");
  const auto send = [&](const v1::Task& task, const char* text) {
    return TrySend("p", text, absl::StrCat("lease_token: ", task.lease_token()))->result();
  };
  const v1::Task first = Lease().task();
  send(first, "a");
  Complete(first, "retry {}");
  const v1::Task second = Lease().task();
  send(second, "b");
  scheduler_.Advance(seconds(10));
  // Its lease has lapsed, but is good until another worker has the task.
  EXPECT_EQ(send(second, "c"), v1::WRITE_RESULT_APPLIED);
  const v1::Task third = Lease().task();
  EXPECT_EQ(send(second, "stale"), v1::WRITE_RESULT_CONFLICT);
  send(third, "d");
  Complete(third, "");
  EXPECT_EQ(Page("p"), "0:a 1:reset0 2:b 3:c 4:reset2 5:d fulfilled");
}

TEST_P(TopicsTest, OnlyTheBodyThatFailedIsReset) {
  const v1::Task task = Begin("p");
  for (const char* step : {"kept", "flaky", "broken"}) {
    Send("p", step,
         absl::StrCat("lease_token: ", task.lease_token(), " attempt: 1 step: '", step, "'"));
  }
  Record(task, Step("kept", "value {}") + Step("flaky", "retry {}") + Step("broken", "reason {}"));
  Complete(task, "postpone {}");
  EXPECT_EQ(Page("p"), "0:kept 1:flaky 2:broken 3:reset1 4:reset2");
  EXPECT_EQ(Page("p", "last: true"), "2:broken");
}

TEST_P(TopicsTest, AnAttemptThatTimesOutIsResetAtOnceAndAnOldOneCannotSend) {
  const v1::Task task = Begin("p", "attempt_timeout { seconds: 1 } backoff { seconds: 60 }");
  const std::string body =
      absl::StrCat("lease_token: ", task.lease_token(), " step: 's' attempt: ");
  Send("p", "new", body + "2");
  EXPECT_THAT(TrySend("p", "old", body + "1"),
              FailsWith(StatusCode::kFailedPrecondition, "given up"));
  scheduler_.Advance(seconds(2));
  EXPECT_EQ(Page("p"), "0:new 1:reset0");
}

TEST_P(TopicsTest, ASendThatCannotStartItsTaskAddsNothing) {
  const std::string ask = "key: 'k' ask: true ";
  const std::string id = Send("p", "a", ask + "create_missing: true").ask();
  const std::string start = "start { kind: KIND_SUBMIT queue: 'q' ";
  EXPECT_EQ(TrySend("p", "b", start + "}")->result(), v1::WRITE_RESULT_CONFLICT);
  Do("delete_namespace { name: 'default' }");
  EXPECT_THAT(TrySend("p", "a", ask + start + "create_missing: true parent: '" + id + "' }"),
              FailsWith(StatusCode::kInvalidArgument, "parent"));
  EXPECT_THAT(ListAll(""), IsEmpty());
}

TEST_P(TopicsTest, ReadingNeedsReadAndSendingNeedsSettle) {
  Send("a/p", std::string(4 << 20, 'x'), "create_missing: true");
  const auto become = [&](api::Right right) {
    caller_ = std::make_shared<const server::Grant>(
        api::Token{.name = "n", .rights = {right}, .prefixes = {"a/"}});
  };
  become(api::Right::kSettle);
  Send("a/p", "b");
  EXPECT_THAT(TryPage("a/p"), FailsWith(StatusCode::kPermissionDenied, "read"));
  EXPECT_THAT(TrySend("a/p", "c", "ask: true"), FailsWith(StatusCode::kPermissionDenied, "read"));
  EXPECT_THAT(TrySend("a/new", "c", "start { kind: KIND_SUBMIT queue: 'q' }"),
              FailsWith(StatusCode::kPermissionDenied, "create"));
  become(api::Right::kRead);
  EXPECT_THAT(TrySend("a/p", "c"), FailsWith(StatusCode::kPermissionDenied, "settle"));
  EXPECT_FALSE(TryPage("a/p")->page().items(0).value().reference().proof().empty());
}

TEST_P(StoredTopicsTest, AReadCanStartAtAnyIndex) {
  Create("p");
  for (int i = 0; i < 40; ++i) {
    Send("p", absl::StrCat(i));
    ResolveMany(absl::StrCat("between", i, "/"), i % 7 == 0 ? 100 : 0);
  }
  Restart();
  for (int i = 0; i < 40; ++i) {
    EXPECT_EQ(Page("p", absl::StrCat("max_items: 1 first: ", i)), absl::StrCat(i, ":", i));
  }
}

TEST_P(SweptTopicsTest, RetentionLeavesTheLastItemAndAReaderIsToldOfTheRest) {
  Create("p");
  for (const char* text : {"a", "b", "c"}) Send("p", text);
  PassRetention();
  EXPECT_EQ(StoredRecords(), 1);
  EXPECT_THAT(TryPage("p"), FailsWith(StatusCode::kOutOfRange, "items 0 to 1 of topic \"t\""));
  EXPECT_EQ(Page("p", "skip_lost: true"), "2:c");
  EXPECT_EQ(Page("p", "first: 2"), "2:c");
  Send("p", "d");
  PassRetention();
  EXPECT_EQ(StoredRecords(), 1);
  Resolve("p");
  scheduler_.Advance(options_.retention / 2);
  EXPECT_EQ(Page("p", "last: true"), "3:d fulfilled");
  PassRetention();
  EXPECT_EQ(StoredRecords(), 0);
}

TEST_P(StoredTopicsTest, ItemsMoveWithAnExportAndGoWithADeletion) {
  const std::string long_text(5'000, 'x');
  for (const char* id : {"deleted", "moved"}) Send(id, long_text, "create_missing: true key: 'k'");
  Resolve("deleted");
  EXPECT_EQ(Affects("delete { selector { all: true } }"), "1 moved:pending");
  EXPECT_EQ(StoredRecords(), 1);
  MoveByExport();
  EXPECT_EQ(TrySend("moved", long_text, "key: 'k'")->result(), v1::WRITE_RESULT_DUPLICATE);
  Send("moved", "b");
  EXPECT_EQ(Page("moved"), "0:" + long_text + " 1:b");
}

INSTANTIATE_TEST_SUITE_P(Stores, TopicsTest, testing::Values("memory"), NameOfStore);
INSTANTIATE_TEST_SUITE_P(Stores, SweptTopicsTest, testing::Values("memory", "rocksdb"),
                         NameOfStore);
INSTANTIATE_TEST_SUITE_P(Stores, StoredTopicsTest, testing::Values("memory", "rocksdb", "postgres"),
                         NameOfStore);

}  // namespace
}  // namespace promised::test
