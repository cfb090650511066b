#include "tests/server/service_fixture.h"

namespace promised::test {
namespace {

using StepsTest = ServiceTest;

TEST_F(StepsTest, ATaskCarriesTheOutcomeOfItsSource) {
  Do("reject { id: 'a' create_missing: true reason { json: '[1]' } }");
  Join(v1::KIND_ALL, "j", {"a"});
  Do("step { kind: KIND_CATCH id: 's' source: 'j' queue: 'q' lease { seconds: 7 } }");
  Restart();
  v1::Task task = Lease().task();
  EXPECT_EQ(Complete(task, "value { text: 'mended' }"), v1::WRITE_RESULT_APPLIED);
  EXPECT_EQ(Complete(task, "value { text: 'mended' }"), v1::WRITE_RESULT_DUPLICATE);
  EXPECT_EQ(Complete(task, "reason { text: 'mended' }"), v1::WRITE_RESULT_CONFLICT);
  task.clear_lease_token();
  EXPECT_EQ(task.DebugString(), Text<v1::Task>(R"(
      id: 's' attempt: 1 lease { seconds: 7 } source: 'j' decided_by: 'a'
      input { state: STATE_REJECTED reason { json: '[1]' } cause: CAUSE_REJECTED origin: 'a' })")
                                    .DebugString());
  EXPECT_EQ(Get("s").value().text(), "mended");
}

TEST_F(StepsTest, ATaskCarriesTheFirstSpanThatMadeItsStep) {
  const auto submit = [&](const std::string& trace) {
    return Try("step { kind: KIND_SUBMIT id: 's' queue: 'q' trace {" + trace + "} }");
  };
  const std::string first =
      R"(traceparent: "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01")";
  const std::string second =
      R"(traceparent: "00-11111111111111111111111111111111-2222222222222222-00")";
  for (const std::string& bad :
       {std::string(), std::string("traceparent: '00-1-2-01'"), first + R"( tracestate: 'a\nb')",
        first + " tracestate: '" + std::string(513, 'a') + "'"}) {
    EXPECT_EQ(submit(bad).status().code(), absl::StatusCode::kInvalidArgument) << bad;
  }
  EXPECT_EQ(submit(first + " tracestate: 'a=1'")->result(), v1::WRITE_RESULT_APPLIED);
  Restart();
  EXPECT_EQ(submit(second)->result(), v1::WRITE_RESULT_DUPLICATE);
  EXPECT_EQ(ToText(Lease().task().trace()), first + R"( tracestate: "a=1")");
}

TEST_F(StepsTest, AStepShowsItsAttemptsAndLastFailure) {
  Submit("s");
  Complete(Lease().task(), "retry { failure: 'busy' after { seconds: 4 } }");
  EXPECT_EQ(Get("s").step().DebugString(), Text<v1::StepDetail>(R"(
      queue: 'q' max_attempts: 5 lease { seconds: 30 } stage: STAGE_BACKING_OFF task_queue: 'q'
      attempts: 1 last_failure: 'busy' stage_end_time { seconds: 1893456004 }
      history { start_time { seconds: 1893456000 } end_time { seconds: 1893456000 } failure: 'busy' })")
                                               .DebugString());
  const Leasing idle = Lease();
  const std::string queue = "name: \"q\" backing_off: 1 idle_workers: 1";
  EXPECT_EQ(ToText(Status().queues().at(0)), queue);
  EXPECT_EQ(ToText(Call(&server::Service::Explain, "id: 's'")->queues().at(0)), queue);
  scheduler_.Advance(seconds(4));
  EXPECT_EQ(idle.task().attempt(), 2);
}

TEST_F(StepsTest, TasksArePushedToTheLongestIdleWorkerThatIsStillThere) {
  const Leasing gone = Lease();
  const Leasing first = Lease();
  const Leasing second = Lease("max_wait { seconds: 3 }");
  gone.call->Close(absl::CancelledError());
  Submit("a", "value { text: 'input' }");
  EXPECT_EQ(first.task().input().value().text(), "input");
  EXPECT_FALSE(second.slot.filled());
  scheduler_.Advance(seconds(3));
  EXPECT_EQ((*second.slot)->tasks_size(), 0);
  EXPECT_EQ(Status().waits(), 0);
}

TEST_F(StepsTest, LargeInputsAreSpreadOverLeases) {
  const std::string large(2 << 20, 'x');
  Submit("a", "value { text: '" + large + "' }");
  Join(v1::KIND_ALL, "j", ResolveMany("in", 2, large.substr(1)));
  Do("step { kind: KIND_THEN source: 'in0' queue: 'q' }");
  Do("step { kind: KIND_THEN source: 'j' queue: 'q' }");
  for (int i = 0; i < 2; ++i) {
    const Leasing leasing = Lease("max_tasks: 9");
    EXPECT_EQ((*leasing.slot)->tasks_size(), 1);
    EXPECT_EQ(leasing.task().input().value().text().size(), large.size());
  }
  EXPECT_TRUE(Lease("max_tasks: 9").task().input().value().has_reference());
}

TEST_F(StepsTest, ALeaseWhoseAnswerWasLostIsAnsweredAgainByItsKey) {
  Submit("s", "max_attempts: 1");
  store_.next_commit = [fault = Fault::kDoubtful]() mutable {
    return std::exchange(fault, Fault::kNone);
  };
  EXPECT_FALSE((*Lease("key: 'k'").slot).ok());
  scheduler_.Advance(seconds(1));
  EXPECT_EQ(Complete(Lease("key: 'k'").task(), ""), v1::WRITE_RESULT_APPLIED);
}

TEST_F(StepsTest, NeitherARestartNorAFreezeAbandonsAHolderThatIsAlive) {
  Do("create { id: 'd' heartbeat { seconds: 1 } }");
  Submit("s", "max_attempts: 1 lease { seconds: 1 }");
  const std::string lease_beat =
      absl::StrCat("heartbeat { id: 's' lease_token: ", Lease().task().lease_token(), "}");
  for (const bool restart : {true, false}) {
    Freeze(hours(9));
    if (restart) Restart();
    scheduler_.Advance(seconds(2));
    EXPECT_EQ(Do("heartbeat { id: 'd' }").result(), v1::WRITE_RESULT_APPLIED);
    EXPECT_EQ(Do(lease_beat).result(), v1::WRITE_RESULT_APPLIED);
  }
  scheduler_.Advance(seconds(1));
  EXPECT_EQ(Get("d").cause(), v1::CAUSE_ABANDONED);
  EXPECT_EQ(Get("s").cause(), v1::CAUSE_ABANDONED);
}

TEST_F(StepsTest, ASourceIsKeptUntilItsStepSettles) {
  Resolve("a", std::string(5'000, 'x'));
  Do("step { kind: KIND_THEN source: 'a' queue: 'q' }");
  scheduler_.Advance(options_.retention * 2);
  Restart();
  const v1::Task task = Lease().task();
  EXPECT_EQ(task.input().value().text().size(), 5'000);
  Complete(task, "");
  scheduler_.Advance(seconds(1));
  EXPECT_FALSE(Has("a"));
}

TEST_F(StepsTest, OnASessionAStoppedLeaseIsStillAnswered) {
  const auto session = service_->OpenSession(caller_);
  Reader<v1::SessionResponse> reader(scheduler_, session);
  const auto send = [&](const std::string& text) {
    session->Receive(Text<v1::SessionRequest>(text), [] {});
    return reader.Read();
  };
  EXPECT_THAT(
      send("calls { number: 1 lease { queue: 'q' } } calls { number: 2 lease { queue: 'q' } }"),
      IsEmpty());
  EXPECT_EQ(ToText(send("calls { number: 1 stop_waiting {} }").at(0)),
            "replies { number: 1 answer { } }");
  Submit("s");
  EXPECT_EQ(reader.Read().at(0).replies(0).tasks().at(0).id(), "s");
}

TEST_F(StepsTest, RequestsThatMakeNoSenseAreRefused) {
  const std::vector<std::pair<std::string, std::string>> cases = {
      {"step { kind: KIND_ALL }", "not a step"},
      {"step { kind: KIND_THEN }", "source is empty"},
      {"step { kind: KIND_THEN id: 'a' source: 'a' create_missing: true }", "its own source"},
      {"step { kind: KIND_THEN source: 'a' value {} }", "only a submit"},
      {"step { kind: KIND_CATCH source: 'a' }", "needs a queue"},
      {"step { kind: KIND_FINALLY source: 'a' queue: 'q' catch_queue: 'c' }", "only a then"},
      {"step { kind: KIND_SUBMIT source: 'a' queue: 'q' }", "no source"},
      {"step { kind: KIND_SUBMIT queue: '" + std::string(64, 'q') + "' }", "1 to 63"},
      {"step { kind: KIND_SUBMIT queue: 'q' lease { nanos: 99999999 } }", "100ms"},
      {"create { heartbeat {} }", "100ms"},
      {"heartbeat { id: 'a' create_missing: true }", "needs an interval"},
      {"complete { id: 'a' }", "token"},
      {"complete { id: 'a' lease_token: 1 retry { failure: '" + std::string(1'025, 'f') + "' } }",
       "1024"}};
  for (const auto& [operation, text] : cases) {
    EXPECT_THAT(Try(operation), FailsWith(StatusCode::kInvalidArgument, text));
  }
  EXPECT_EQ(store_.commits, 0);
  EXPECT_TRUE(Try("step { kind: KIND_SUBMIT lease { nanos: 100000000 } queue: '" +
                  std::string(63, 'q') + "' }")
                  .ok());
}

}  // namespace
}  // namespace promised::test
