// What the simulation does not reach of a run's journal: sizes, stores, sessions, scopes, bad input
// and workers that keep no journal.

#include <set>

#include "tests/server/topic_fixture.h"

namespace promised::test {
namespace {

using testing::UnorderedElementsAre;

using JournalTest = RunTest;

TEST_F(JournalTest, ALargeJournalComesInPagesWithNothingMissed) {
  const v1::Task task = Begin("run");
  const std::string prefix(450, 'n');
  RunSteps(task, 6'000, prefix);
  Record(task, "position: 12000" + Step("last", ""));
  const v1::Journal journal = ReadAll("run");
  EXPECT_GT(pages_, 3);
  ASSERT_EQ(journal.events_size(), 12'001);
  for (int i = 0; i < 12'000; ++i) ASSERT_EQ(journal.events(i).name(), absl::StrCat(prefix, i / 2));
  std::set<std::string> names;
  for (const v1::Entry& entry : journal.entries()) names.insert(entry.name());
  EXPECT_EQ(names.size(), 6'001);
  EXPECT_EQ(journal.entries_size(), 6'001);

  const v1::Journal rest =
      ReadAll("run", absl::StrCat("after_position: 11997 after_revision: ", journal.revision()));
  EXPECT_EQ(rest.events_size(), 4);
  EXPECT_EQ(rest.events(0).name(), prefix + "5998");
  EXPECT_EQ(rest.entries_size(), 1);
}

TEST_F(JournalTest, AnOperationThatSettlesBetweenPagesIsShownAgain) {
  const v1::Task task = Begin("run");
  Record(task, "actions { name: 'signal' promise {} }");
  RunSteps(task, 400, "step", "value { text: '" + std::string(15'000, 'x') + "' }");
  const v1::Journal first = TryRead("id: 'run'").value().journal();
  EXPECT_EQ(first.entries(0).promise().state(), v1::STATE_PENDING);
  Resolve("run/signal", "go");
  const v1::Journal rest = ReadAll("run", "page_token: '" + first.next_page_token() + "'");
  EXPECT_EQ(first.entries_size() + rest.entries_size(), 402);
  EXPECT_EQ(Show(rest.entries().rbegin()->promise().value()), "go");
  EXPECT_EQ(rest.revision(), first.revision());
}

TEST_F(JournalTest, AWholeJournalGivesLargeValuesByReferenceAndItsNewsDoesNot) {
  const std::string large(20'000, 'x');
  Record(Begin("run"), Step("a", "value { text: '" + large + "' }"));
  EXPECT_EQ(Show(ReadAll("run").entries(0).promise().value()), "@1");
  EXPECT_EQ(Show(ReadAll("run", "after_revision: 0").entries(0).promise().value()), large);
}

TEST_F(JournalTest, TheAnswerToTheLargestRecordFitsInAResponse) {
  const v1::Task task = Begin("run");
  const std::string target(512, 't');
  Do("reject { id: '" + target + "' create_missing: true reason { text: '" +
     std::string(100'000, 'x') + "' } }");
  std::string actions;
  for (int i = 100; i < 600; ++i) {
    const std::string name = absl::StrCat(std::string(505, 'n'), i);
    absl::StrAppend(&actions, "actions { name: '", name, "' id: 'run/", name, std::string(512, 's'),
                    "' wait { id: '", target, "' } }");
  }
  EXPECT_EQ(Record(task, actions).entries_size(), 500);
}

TEST_F(JournalTest, AnEditionChangesUnlessTheJournalOnlyGrows) {
  const v1::Task task = Begin("run");
  EXPECT_EQ(Record(task, Step("a", "")).run().edition(), task.run().edition());
  std::set editions = {task.run().edition(), Begin("other").run().edition()};
  editions.insert(Record(task, "replay {}" + Step("a", "")).run().edition());
  editions.insert(Do("retry { id: 'run' from: 'a' }").promise().step().run().edition());
  EXPECT_EQ(editions.size(), 4);
}

TEST_F(JournalTest, AReplayAndARetryFindChunksThatTheirOwnCommitWrote) {
  const v1::Task task = Begin("run");
  std::string events;
  for (int i = 0; i < 400; ++i) {
    absl::StrAppend(&events, "events { name: 's", i, "' begins: OPERATION_TYPE_STEP }");
  }
  const std::string record = absl::StrCat(
      "operations { record { id: 'run' lease_token: ", task.lease_token(), " ", events);
  const v1::BatchResponse batch =
      Call(&server::Service::Batch, absl::StrCat(record, "} }", record, "replay {} } }",
                                                 "operations { retry { id: 'run' from: 's1' } }"))
          .value();
  EXPECT_EQ(batch.answers(1).journal().verdict(), v1::VERDICT_SAME);
  EXPECT_EQ(batch.answers(2).result(), v1::WRITE_RESULT_APPLIED);
  EXPECT_EQ(ReadAll("run").events_size(), 1);
}

TEST_F(JournalTest, ARetryFromAnOperationEndsASuspensionOnIds) {
  const v1::Task task = Begin("run");
  Record(task, Step("a", "value {}"));
  Complete(task, "suspend { ids: 'other' } create_missing: true");
  Do("retry { id: 'run' from: 'a' }");
  EXPECT_EQ(StoredLists(), 0);
  Take();
  Resolve("other");
  EXPECT_EQ(Standing("run"), "leased");
}

TEST_F(JournalTest, AnIdThatAnEarlierActionTakesIsLeftToIt) {
  const v1::Journal written = Record(Begin("run"), R"(
      actions { name: 'early' wait { id: 'run/nap' } }
      actions { name: 'nap' sleep { after { seconds: 5 } } })");
  ASSERT_EQ(written.entries_size(), 2);
  EXPECT_EQ(written.entries(1).promise().kind(), v1::KIND_TIMER);
  EXPECT_EQ(Get("run/nap").parent(), "");
  Restart();
  EXPECT_THAT(Entries("run"), ElementsAre("early", "nap"));
}

TEST_F(JournalTest, NoActionOutlivesARunThatAnEarlierOneHasSettled) {
  const v1::Task task = Begin("run");
  Do(R"(join { id: 'race' kind: KIND_RACE inputs: ['run/a', 'run/c', 'run'] cancel_losers: true
               create_missing: true })");
  const v1::Answer answer =
      TryRecord(task, Report("a", "value {}") + R"(actions { name: 'b' sleep { after {} } }
                                                   actions { name: 'c' wait { id: 'x' } })" +
                          Report("d", ""))
          .value();
  EXPECT_EQ(answer.result(), v1::WRITE_RESULT_CONFLICT);
  EXPECT_EQ(Standing("run"), "cancelled@run");
  EXPECT_THAT(ListAll("state: STATE_PENDING"), IsEmpty());
}

TEST_F(JournalTest, NoActionClosesARingOfParentsThroughASettledOne) {
  Child("middle", "run/a");
  Resolve("middle");
  Resolve("source");
  Do("step { id: 'run' kind: KIND_FINALLY source: 'source' queue: 'q' parent: 'middle' }");
  EXPECT_THAT(TryRecord(Take(), Report("a", "")), FailsWith(StatusCode::kInvalidArgument, "ring"));
}

TEST_F(JournalTest, ARecordThatLacksRoomIsRefusedWhole) {
  options_.max_pending = 3;
  Restart();
  const v1::Task task = Begin("run");
  Join(v1::KIND_ALL, "join", {"run/early"});
  EXPECT_THAT(TryRecord(task,
                        "events { name: 'early' begins: OPERATION_TYPE_WAIT } "
                        "actions { name: 'early' wait { id: 'new' } }"),
              FailsWith(StatusCode::kResourceExhausted, "--max-pending"));
  EXPECT_THAT(ReadAll("run").events(), IsEmpty());
}

TEST_F(JournalTest, AnActionGetsNoIdThatCouldNotBeUsed) {
  const v1::Task task = Begin("run");
  const auto expect_refused = [&](const std::string& action, const std::string& cause) {
    EXPECT_THAT(TryRecord(task, "actions { " + action + " }"),
                FailsWith(StatusCode::kInvalidArgument, cause));
  };
  const std::string longest = "name: '" + std::string(508, 'n') + "' ";
  expect_refused("name: '#undo' step { attempt: 1 undo: true }", "undos");
  expect_refused("name: '#u' id: 'run/#undo' sleep { after {} }", "undos");
  expect_refused("name: 'a' id: 'run/a\\n' step { attempt: 1 }", "control character");
  expect_refused("name: 'a' id: 'other/a' step { attempt: 1 }", "not the id");
  expect_refused(longest + "redo: 1 call { kind: KIND_SUBMIT queue: 'q' }", "512");
  expect_refused(longest + "step { attempt: 1 undo: true }", "506");
  Create("run/" + std::string(508, 'n'));
  expect_refused(longest + "call { kind: KIND_SUBMIT queue: 'q' }", "did not make");
}

TEST_F(JournalTest, AWorkerWithNoJournalHasNothingToRecord) {
  Submit("plain");
  const v1::Task task = Lease().task();
  EXPECT_THAT(TryRecord(task, ""), FailsWith(StatusCode::kInvalidArgument, "no journal"));
  EXPECT_THAT(Try(absl::StrCat("complete { id: 'plain' lease_token: ", task.lease_token(),
                               " suspend { after_revision: 0 } }")),
              FailsWith(StatusCode::kInvalidArgument, "no run"));
  EXPECT_THAT(Try("retry { id: 'plain' from: 'a' }"),
              FailsWith(StatusCode::kInvalidArgument, "no journal"));
}

TEST_F(JournalTest, WhatAWorkerWithNoJournalLeftBecomesEntries) {
  Submit("run", "hold: true");
  const v1::Task old = Lease().task();
  const std::string fenced =
      absl::StrCat(" parent: 'run' lease_token: ", old.lease_token(), " create_missing: true }");
  Do("resolve { id: 'run/a/b' value { text: 'done' }" + fenced);
  Do("timer { id: 'run/nap' after { seconds: 100 }" + fenced);
  Do("create { id: 'run/signal'" + fenced);
  Do("reject { id: 'run/charge'" + fenced);
  Do("resolve { id: 'run/charge#held'" + fenced);
  Do("create { id: 'elsewhere'" + fenced);
  Complete(old, "reason {}");
  EXPECT_THAT(Entries("run"), UnorderedElementsAre("a/b", "nap", "signal", "charge aside holds"));

  Do("retry { id: 'run' }");
  const v1::Task task = Take();
  EXPECT_TRUE(task.run().unordered());
  // Its steps keep the idempotency keys that they had.
  EXPECT_EQ(ReadAll("run").entries(2).key(), "run/a/b");
  const v1::Journal written = Record(task, R"(replay {}
      events { name: 'charge' begins: OPERATION_TYPE_STEP }
      actions { name: 'charge' redo: 1 step { attempt: 1 value {} } })");
  EXPECT_FALSE(written.run().unordered());
  EXPECT_EQ(written.entries(0).promise().id(), "run/charge#2");
  EXPECT_THAT(Entries("run"),
              UnorderedElementsAre("a/b", "nap", "signal", "charge aside", "charge redo 1"));

  Complete(task, "postpone {}");
  EXPECT_FALSE(Lease().slot.filled());
}

class JournalSessionTest : public RunTest {
 protected:
  void Send(const std::string& text) {
    session_->Receive(Text<v1::SessionRequest>(text), [] {});
  }
  void Follow(std::uint64_t after) {
    Send(absl::StrCat(
        "calls { number: 1 read_journal { id: 'run' wait: true after_revision: ", after, " } }"));
  }
  // Each as its number, then its error code or the names of its entries.
  std::vector<std::string> Replies() {
    std::vector<std::string> shown;
    for (const v1::SessionResponse& response : reader_.Read()) {
      for (const v1::Reply& reply : response.replies()) {
        std::string& text = shown.emplace_back(absl::StrCat(reply.number()));
        if (reply.answer().has_error())
          absl::StrAppend(&text, " error ", reply.answer().error().code());
        for (const v1::Entry& entry : reply.answer().journal().entries())
          absl::StrAppend(&text, " ", entry.name());
      }
    }
    return shown;
  }

  const v1::Task task_ = Begin("run");
  const std::shared_ptr<server::Session> session_ = service_->OpenSession(caller_);
  Reader<v1::SessionResponse> reader_{scheduler_, session_};
};

TEST_F(JournalSessionTest, AWaitEndsWithTheNextOutcomeThatItsWorkerCannotKnow) {
  Record(task_, "actions { name: 'signal' promise {} }");
  Follow(0);
  EXPECT_THAT(Replies(), IsEmpty());
  Record(task_, Step("a", "value {}"));
  Resolve("unrelated");
  EXPECT_THAT(Replies(), IsEmpty());
  Resolve("run/signal");
  EXPECT_THAT(Replies(), ElementsAre("1 a signal"));
  Follow(1);
  EXPECT_THAT(Replies(), ElementsAre("1 signal"));
}

TEST_F(JournalSessionTest, AWaitEndsWithABackOff) {
  Record(task_, Step("a", "retry { after { seconds: 5 } }"));
  Follow(0);
  scheduler_.Advance(seconds(4));
  EXPECT_THAT(Replies(), IsEmpty());
  scheduler_.Advance(seconds(1));
  EXPECT_THAT(Replies(), ElementsAre("1 a"));
}

TEST_F(JournalSessionTest, AWaitEndsWithARunThatHasNoChildren) {
  Follow(0);
  EXPECT_THAT(Replies(), IsEmpty());
  Do("cancel { id: 'run' }");
  EXPECT_THAT(Replies(), ElementsAre("1"));
  EXPECT_EQ(context_->waits.used(), 0);
}

TEST_F(JournalSessionTest, AReadThatFailsLeavesTheSessionOpen) {
  Record(task_, Step("a", ""));
  Send(R"(calls { number: 1 read_journal { id: 'run' page_token: 'wrong' } }
          calls { number: 2 read_journal { id: 'run' } }
          calls { number: 3 read_journal { id: 'unknown' } }
          calls { number: 4 operation { get { id: 'run' } } })");
  EXPECT_THAT(Replies(), UnorderedElementsAre("1 error 3", "2 a", "3 error 5", "4"));
  EXPECT_THAT(TryRead("id: 'run' wait: true after_revision: 0"),
              FailsWith(StatusCode::kInvalidArgument, "session"));
}

class JournalAccessTest : public RunTest {
 protected:
  void Become(std::set<api::Right> rights, const std::string& queue = "q") {
    caller_ = std::make_shared<const server::Grant>(api::Token{
        .name = "t", .rights = std::move(rights), .prefixes = {"in/"}, .queues = {queue}});
  }
  static auto IsDenied() { return FailsWith(StatusCode::kPermissionDenied, ""); }

  const v1::Task task_ = Begin("in/run", "value { text: 'input' }");
};

TEST_F(JournalAccessTest, ARecordNeedsTheQueueTheRunAndWhatItsActionsName) {
  using enum api::Right;
  Resolve("in/done");
  Resolve("out/done");
  Become({kWork});
  EXPECT_THAT(TryRecord(task_, ""), IsDenied());
  Become({kWork, kRead}, "other");
  EXPECT_THAT(TryRecord(task_, ""), FailsWith(StatusCode::kNotFound, ""));
  Become({kWork, kRead});
  for (const std::string request :
       {"wait { id: 'out/done' must_exist: true }", "wait { id: 'in/done' }",
        "call { kind: KIND_SUBMIT queue: 'other' }"}) {
    EXPECT_THAT(TryRecord(task_, "actions { name: 'a' " + request + " }"), IsDenied()) << request;
  }
  const v1::Journal written = Record(task_, Step("a", "undo: true") + R"(
      actions { name: 'b' wait { id: 'in/done' must_exist: true } }
      actions { name: 'c' call { kind: KIND_SUBMIT queue: 'q' } })");
  EXPECT_EQ(Show(written.entries(1).promise().value()), "v");
}

TEST_F(JournalAccessTest, AReaderMayCheckARunButGetsNoInputAndNoLease) {
  using enum api::Right;
  Record(task_, Step("a", "value { text: '" + std::string(20'000, 'x') + "' }"));
  Begin("out/run");
  Become({kRead});
  EXPECT_NE(ReadAll("in/run").entries(0).promise().value().reference().proof(), "");
  EXPECT_THAT(TryRead("id: 'out/run'"), IsDenied());
  EXPECT_THAT(TryRead("id: 'in/run' queue: 'q'"), IsDenied());
  EXPECT_THAT(Try("move { id: 'in/run' version: 2 }"), IsDenied());
  EXPECT_THAT(Try("announce { queue: 'q' version: 2 }"), IsDenied());
  EXPECT_THAT(Try("record { id: 'out/run' replay { dry_run: true } }"), IsDenied());
  const int commits = store_.commits;
  EXPECT_EQ(Do("record { id: 'in/run' replay { dry_run: true ended: true } }").journal().verdict(),
            v1::VERDICT_CHANGED);
  EXPECT_EQ(store_.commits, commits);

  Become({kRead, kWork}, "other");
  EXPECT_THAT(TryRead("id: 'in/run' queue: 'other'"), FailsWith(StatusCode::kNotFound, "no task"));
  Become({kRead, kWork});
  const v1::Task shown = ReadAll("in/run", "queue: 'q'").task();
  EXPECT_EQ(Show(shown.input().value()), "input");
  EXPECT_EQ(shown.lease_token(), 0);
}

TEST_F(JournalTest, RetentionTakesTheChunksWithTheRun) {
  const v1::Task task = Begin("run");
  RunSteps(task, 300);
  scheduler_.Advance(options_.retention * 2);
  EXPECT_EQ(ReadAll("run").entries_size(), 300);
  Complete(task, "");
  EXPECT_GT(StoredLists(), 2);
  scheduler_.Advance(options_.retention * 2);
  EXPECT_THAT(ListAll(""), IsEmpty());
  EXPECT_EQ(StoredLists(), 0);
}

TEST_F(JournalTest, AnAnswerIsBriefOnlyIfTheCallersOwnValueWasHandedOver) {
  const v1::Task task = Begin("run");
  const std::string first = "brief: true hand_over_after: 0" + Step("a", "value { text: 'v' }");
  const v1::Journal brief = Record(task, first);
  EXPECT_TRUE(brief.handed_over());
  EXPECT_THAT(brief.entries(), IsEmpty());
  EXPECT_EQ(Record(task, first).entries_size(), 1);

  Record(task, "position: 2" + Step("b", ""));
  Resolve("run/b", "from outside");
  const v1::Journal whole =
      Record(task, absl::StrCat("position: 3 brief: true hand_over_after: ", brief.revision(),
                                Report("b", "value { text: 'v' }")));
  EXPECT_EQ(Show(whole.entries(0).promise().value()), "from outside");
}

TEST_F(JournalTest, AWorkerThatCannotDecodeARunsPastHoldsItAndUsesNoAttempt) {
  const std::string diverged = "retry { failure: 'no fit' } diverged: true";
  const v1::Task task = Begin("run", "max_attempts: 1");
  RunSteps(task, 1);
  EXPECT_THAT(Try("complete { id: 'run' lease_token: 1 diverged: true }"),
              FailsWith(StatusCode::kInvalidArgument, "needs a retry"));
  EXPECT_EQ(Complete(task, diverged), v1::WRITE_RESULT_APPLIED);
  Restart();
  EXPECT_EQ(Complete(task, diverged), v1::WRITE_RESULT_DUPLICATE);
  EXPECT_EQ(Complete(task, "retry { failure: 'no fit' }"), v1::WRITE_RESULT_CONFLICT);
  const v1::StepDetail held = Get("run").step();
  EXPECT_EQ(held.stage(), v1::STAGE_HELD);
  EXPECT_EQ(held.attempts(), 0);
  EXPECT_EQ(held.run().divergence(), "no fit");
  Do("retry { id: 'run' }");
  const v1::Task again = Take();
  EXPECT_EQ(again.run().divergence(), "");
  EXPECT_EQ(again.run().position(), 2);

  Submit("plain");
  EXPECT_THAT(Try(absl::StrCat("complete { id: 'plain' lease_token: ", Lease().task().lease_token(),
                               " ", diverged, " }")),
              FailsWith(StatusCode::kInvalidArgument, "is no run"));
}

TEST_F(JournalTest, AStepThatAnotherServerHasEndedAndDeletedIsNotLeftPending) {
  const v1::Task task = Begin("run");
  Record(task, Step("s", "retry { failure: 'f' }"));
  {
    server::Context context(*memory_, scheduler_, scheduler_, options_, metrics_);
    server::Service second(context);
    const std::string lease = absl::StrCat(" { id: 'run' lease_token: ", task.lease_token());
    // No time has passed, so this attempt seems to have begun before its step was made.
    for (const std::string& operation :
         {"record" + lease +
              " actions { name: 's' step { attempt: 2 elapsed { seconds: 1 } value {} } } }",
          "complete" + lease + " }", std::string("delete { selector { ids: 'run' } }")}) {
      Slot<v1::Answer> slot;
      second.Run(caller_, Text<v1::Operation>(operation), slot.reply());
      scheduler_.RunUntilIdle();
      ASSERT_TRUE((*slot).ok());
    }
    second.Stop();
    scheduler_.Clear();
  }
  EXPECT_EQ(Try("get { id: 'run/s' }").status().code(), StatusCode::kNotFound);
}

class StoredJournalTest : public TopicFixture {
 protected:
  // Leaves a run with chunks, a hold, an undo, a back-off and a signal that came early.
  void Fill() {
    const v1::Task task = Begin("run", "hold: true value { text: 'input' }");
    Resolve("run/signal");
    RunSteps(task, 300);
    Record(task, "position: 600" + Step("hotel", "undo: true value {}") +
                     Step("flaky", "retry { failure: 'f' after { seconds: 1000000000 } }") +
                     Step("charge", "reason { text: 'no' } error { name: 'E' }") +
                     "actions { name: 'signal' promise {} }");
    Complete(task, "reason {} failed: 'charge'");
    ASSERT_THAT(Entries("run"), testing::IsSupersetOf({"charge holds", "hotel undo", "signal"}));
  }
};

TEST_P(StoredJournalTest, AJournalSurvivesARestartAndAnExport) {
  Fill();
  const std::string before = ReadAll("run", "queue: 'q'").DebugString();
  Restart();
  EXPECT_EQ(ReadAll("run", "queue: 'q'").DebugString(), before);

  MoveByExport();
  EXPECT_EQ(ReadAll("run", "queue: 'q'").DebugString(), before);
  Do("cancel { id: 'run' }");
  EXPECT_EQ(Show(Take().input().value()), "input");
}

TEST_P(StoredJournalTest, ARewriteAndADeletionLeaveNoChunksBehind) {
  Fill();
  std::ptrdiff_t lists = StoredLists();
  for (const char* from : {"charge", "flaky"}) {
    Do(absl::StrCat("retry { id: 'run' from: '", from, "' }"));
    // Each retry keeps one former journal, for the undos.
    EXPECT_LE(StoredLists(), ++lists + 1);
  }
  EXPECT_EQ(ReadAll("run").events_size(), 601);
  Complete(Take(), "");
  EXPECT_EQ(Affects("delete { selector { ids: 'run' } }"), "307");
  EXPECT_EQ(StoredLists(), 0);
}

INSTANTIATE_TEST_SUITE_P(Stores, StoredJournalTest,
                         testing::Values("memory", "rocksdb", "postgres"),
                         [](const auto& store) { return store.param; });

}  // namespace
}  // namespace promised::test
