// How a run takes its messages, answers them, and keeps them through a restart.

#include "tests/server/topic_fixture.h"

namespace promised::test {
namespace {

class MessagesTest : public TopicFixture {
 protected:
  // Makes an operation of the run in its present round.
  v1::Entry Act(const v1::Task& task, const std::string& name, const std::string& request) {
    return Record(task, Round(task) + " actions { name: '" + name + "' " + request + " }")
        .entries(0);
  }
  // Gives the message's value, "none" if the take has timed out, or "waits".
  std::string TakeOne(const v1::Task& task, const std::string& name, const std::string& more = "") {
    const v1::Entry entry = Act(task, name, "take { topic: 't' " + more + " }");
    if (entry.order() == 0) return "waits";
    return entry.has_message() ? Show(entry.promise().value()) : "none";
  }
  void HandOver(const v1::Task& task, const std::string& name) {
    Record(task, absl::StrCat(Round(task), " position: ", Get(task.id()).step().run().position(),
                              " events { name: '", name, "' }"));
  }
  v1::Task StartOver(const v1::Task& task, const std::string& input = "next") {
    EXPECT_EQ(Complete(task, "restart { text: '" + input + "' }"), v1::WRITE_RESULT_APPLIED);
    return Take();
  }
  std::uint32_t Unread() { return Get("run").topics(0).unread(); }

  static std::string Round(const v1::Task& task) {
    return absl::StrCat("restarts: ", task.run().restarts());
  }
};

// PostgreSQL goes by its own clock, so tests/durable has its retention.
class StoredMessagesTest : public MessagesTest {};

TEST_P(MessagesTest, TakesGetMessagesInOrderAndARepeatTakesNoOther) {
  Send("run", "a", "start { kind: KIND_SUBMIT queue: 'q' }");
  const v1::Task task = Take();
  EXPECT_EQ(TakeOne(task, "0"), "a");
  EXPECT_EQ(TakeOne(task, "ready", "ready: true"), "waits");
  EXPECT_EQ(TakeOne(task, "1"), "waits");
  EXPECT_EQ(TakeOne(task, "2"), "waits");
  for (const char* text : {"b", "c", "d"})
    Send("run", text, "start { kind: KIND_SUBMIT queue: 'z' }");
  EXPECT_EQ(Standing("run/ready"), "fulfilled");
  EXPECT_EQ(TakeOne(task, "2"), "c");
  EXPECT_EQ(TakeOne(task, "1"), "b");
  Act(task, "own", "send { topic: 't' value { text: 'no message' } }");
  EXPECT_EQ(TakeOne(task, "3"), "d");
  EXPECT_EQ(TakeOne(task, "4", "timeout {}"), "none");
}

TEST_P(MessagesTest, AMessageGoesByWhenItWasSentAndNotByWhenItWasTaken) {
  const v1::Task task = Begin("run");
  Act(task, "timer", "sleep { after { seconds: 10 } }");
  Send("run", "before");
  scheduler_.Advance(seconds(20));
  Send("run", "after");
  const std::string until =
      absl::StrCat("until { seconds: ", Get("run/timer").fire_time().seconds(), " }");
  EXPECT_EQ(TakeOne(task, "0", until), "before");
  EXPECT_EQ(TakeOne(task, "1", until), "none");
  EXPECT_LT(Act(task, "0", "take { topic: 't' }").order(), Get("run/timer").revision());
  EXPECT_GT(Act(task, "2", "take { topic: 't' }").order(), Get("run/timer").revision());
}

TEST_P(MessagesTest, TakesThatAreSentAgainDoNotCountTwiceTowardsTheLimit) {
  const v1::Task task = Begin("run");
  const auto takes = [](int first, int count) {
    std::string actions;
    for (int i = first; i < first + count; ++i) {
      absl::StrAppend(&actions, " actions { name: '", i, "' take { topic: 't' } }");
    }
    return actions;
  };
  for (const int first : {0, 500, 500}) {
    EXPECT_EQ(Record(task, takes(first, 500)).entries_size(), 500);
  }
  EXPECT_THAT(Try(absl::StrCat("record { id: 'run' lease_token: ", task.lease_token(),
                               takes(1'000, 1), " }")),
              FailsWith(StatusCode::kInvalidArgument, "more than 1000 messages"));
}

TEST_P(MessagesTest, AFullMailboxRefusesASendAndChangesNothing) {
  options_.max_unread = 2;
  Restart();
  const v1::Task task = Begin("run");
  Send("run", "a");
  Send("run", "b");
  EXPECT_THAT(TrySend("run", "c", "ask: true"),
              FailsWith(StatusCode::kResourceExhausted, "2 unread messages"));
  EXPECT_THAT(ListAll(""), ElementsAre("run"));
  TakeOne(task, "0");
  EXPECT_EQ(Send("run", "c").index(), 2);
}

TEST_P(MessagesTest, EachAskIsAnsweredOrCancelled) {
  v1::Task task = Begin("run");
  std::vector<std::string> asks;
  for (const char* text : {"answered", "ignored", "lent", "unread"}) {
    asks.push_back(Send("run", text, "ask: true").ask());
  }
  for (const char* name : {"0", "1", "2"}) TakeOne(task, name);
  HandOver(task, "1");
  Create("other");
  Act(task, "foreign", "reply { ask: 'other' }");
  Act(task, "reply", "reply { ask: '" + asks[0] + "' value { text: 'yes' } }");
  task = StartOver(task);
  EXPECT_EQ(Show(Get(asks[0]).value()), "yes");
  EXPECT_EQ(Get(asks[1]).cause(), v1::CAUSE_CANCELLED);
  EXPECT_EQ(Standing(asks[2]), "pending");
  EXPECT_EQ(Standing("other"), "pending");
  EXPECT_EQ(TakeOne(task, "0"), "lent");
  Complete(task, "");
  EXPECT_EQ(Standing(asks[2]), "cancelled@run");
  EXPECT_EQ(Standing(asks[3]), "cancelled@run");
  EXPECT_EQ(Unread(), 2);
}

TEST_P(MessagesTest, ARestartGivesAnEmptyJournalNewKeysAndTheNewestVersion) {
  Submit("run", "value { text: 'first' }");
  Do("announce { queue: 'q' version: 1 }");
  const v1::Task task = Take("version: 1");
  Record(task, Step("charge", "undo: true value {}") + Step("slow", "undo: true"));
  Act(task, "started", "start { kind: KIND_SUBMIT queue: 'z' }");
  Do("announce { queue: 'q' version: 2 }");
  Complete(task, "restart { text: 'second' }");
  EXPECT_EQ(Complete(task, "restart { text: 'second' }"), v1::WRITE_RESULT_DUPLICATE);
  EXPECT_EQ(Standing("run/slow"), "cancelled@run/slow");
  EXPECT_EQ(Standing("run/started#run"), "queued");
  EXPECT_THAT((*Lease("max_wait {}").slot)->tasks(), IsEmpty());
  EXPECT_THAT((*Lease("max_wait {} journal: true version: 1").slot)->tasks(), IsEmpty());

  const v1::Task next = Take("version: 2");
  EXPECT_EQ(Show(next.input().value()), "second");
  EXPECT_EQ(next.child_count(), 0);
  EXPECT_THAT(Entries("run"), IsEmpty());
  EXPECT_THAT(TryRecord(next, Step("charge", "")),
              FailsWith(StatusCode::kInvalidArgument, "has restarted 1 times"));
  Record(next, Round(next) + Step("charge", "undo: true value {}"));
  EXPECT_EQ(ReadAll("run").entries(0).key(), "run/#2/charge");
  Complete(next, "reason {}");
  EXPECT_EQ(Show(Take("version: 2").input().value()), "second");
  EXPECT_THAT(Entries("run"), ElementsAre("charge undo"));
}

TEST_P(MessagesTest, ASignalThatCameBeforeItsRoundIsInThatJournal) {
  Resolve("run/#2/go");
  const v1::Task task = StartOver(Begin("run"));
  EXPECT_NE(Act(task, "go", "promise {}").order(), 0);
  EXPECT_THAT(Entries("run"), ElementsAre("go"));
}

TEST_P(MessagesTest, AStartWithAnIdThatConflictsIsRejected) {
  const v1::Task task = Begin("run");
  Create("taken");
  EXPECT_THAT(
      Show(Act(task, "a", "start { kind: KIND_SUBMIT queue: 'z' id: 'taken' }").promise().reason()),
      HasSubstr("\"taken\" exists"));
}

TEST_P(MessagesTest, ALastRecordAndItsCompleteAreAppliedTogetherOrNotAtAll) {
  const v1::Task task = Begin("run");
  const auto complete = [&](const std::string& more) {
    const std::string lease = absl::StrCat("id: 'run' lease_token: ", task.lease_token());
    return Try("complete { " + lease + " record { " + lease + Step("a", "value {}") + more + "} }");
  };
  EXPECT_THAT(complete("position: 9"), FailsWith(StatusCode::kInvalidArgument, "position"));
  EXPECT_EQ(Standing("run"), "leased");
  EXPECT_EQ(complete("")->result(), v1::WRITE_RESULT_APPLIED);
  EXPECT_EQ(complete("")->result(), v1::WRITE_RESULT_DUPLICATE);
  EXPECT_EQ(Standing("run/a"), "fulfilled");
}

TEST_P(MessagesTest, ARunDoesNotWaitForThoseWhoAskIt) {
  const v1::Task task = Begin("run");
  Act(task, "go", "promise {}");
  Complete(task, "suspend { after_revision: 0 }");
  const std::string ask = Send("run", "a", "ask: true").ask();
  const auto explanation = Call(&server::Service::Explain, "id: 'run' survey: true").value();
  EXPECT_EQ(explanation.nodes_size(), 2);
  EXPECT_THAT(explanation.survey().ends().ids(), ElementsAre("run/go"));
  Do("cancel { id: '" + ask + "' }");
  EXPECT_EQ(Standing("run"), "suspended");
}

TEST_P(StoredMessagesTest, UnreadMessagesOutlastRetentionARestartAndAnExport) {
  v1::Task task = Begin("run");
  const std::string long_text(5'000, 'x');
  Do("send { id: 'run' topic: 't' }");
  for (const std::string& text : {long_text, std::string("c"), std::string("d")}) Send("run", text);
  TakeOne(task, "0");
  PassRetention();
  task = StartOver(task);
  PassRetention();
  Restart();
  EXPECT_EQ(TakeOne(task, "0"), "-");
  EXPECT_EQ(TakeOne(task, "1"), long_text);
  HandOver(task, "1");
  MoveByExport();
  EXPECT_EQ(Show(Do("get { id: 'run' include_input: true }").promise().step().input()), "next");
  EXPECT_EQ(Unread(), 2);
  EXPECT_EQ(TakeOne(task, "2"), "c");
}

TEST_P(StoredMessagesTest, AMessageWithNoValueIsKeptUntilItsRoundEnds) {
  const v1::Task task = Begin("run");
  const std::string keyed = "send { id: 'run' topic: 't' key: 'k' }";
  Do(keyed);
  Send("run", "last");
  TakeOne(task, "0");
  HandOver(task, "0");
  PassRetention();
  EXPECT_EQ(Do(keyed).result(), v1::WRITE_RESULT_DUPLICATE);
  StartOver(task);
  PassRetention();
  EXPECT_EQ(Page("run", "skip_lost: true"), "1:last");
}

TEST_P(StoredMessagesTest, TheMessagesOfARoundGoThoughItsRestartIsDeleted) {
  const v1::Task task = Begin("run");
  // With no value, it is not released along with the take that had it.
  Do("send { id: 'run' topic: 't' }");
  Send("run", "last");
  TakeOne(task, "0");
  HandOver(task, "0");
  PassRetention();
  StartOver(task);
  EXPECT_EQ(Affects("delete { selector { prefix: 'run/' } }"), "2");
  PassRetention();
  EXPECT_EQ(Page("run", "skip_lost: true"), "1:last");
}

TEST_P(StoredMessagesTest, ARunThatRestartsStaysTheSameSize) {
  v1::Task task = Begin("run");
  std::vector<std::size_t> sizes;
  for (int round = 0; round < 4; ++round) {
    const std::string ask = Send("run", "message", "ask: true").ask();
    TakeOne(task, "take");
    HandOver(task, "take");
    Act(task, "reply", "reply { ask: '" + ask + "' }");
    Act(task, "undone", "step { attempt: 1 undo: true value {} }");
    // A round that is longer than the retention has its operations left behind by the sweeps.
    PassRetention();
    EXPECT_THAT(Entries("run"), ElementsAre("take", "reply", "undone undo"));
    task = StartOver(task);
    PassRetention();
    sizes.push_back(StoredRecords() + StoredLists());
  }
  // Those are the last message and the input.
  EXPECT_THAT(sizes, testing::Each(2));
  Complete(task, "");
  PassRetention();
  EXPECT_EQ(StoredRecords() + StoredLists(), 0);
}

INSTANTIATE_TEST_SUITE_P(Stores, MessagesTest, testing::Values("memory"), NameOfStore);
INSTANTIATE_TEST_SUITE_P(Stores, StoredMessagesTest, testing::Values("memory", "rocksdb"),
                         NameOfStore);

}  // namespace
}  // namespace promised::test
