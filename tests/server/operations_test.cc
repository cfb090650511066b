#include "tests/server/service_fixture.h"

namespace promised::test {
namespace {

using OperationsTest = ServiceTest;

TEST_F(OperationsTest, APromiseShowsAllThatItWasGiven) {
  Do("create { id: 'a' timeout { seconds: 60 } tags { key: 'k' value: 'v' } }");
  scheduler_.Advance(milliseconds(1500));
  const v1::Promise promise = Do("reject { id: 'a' reason { json: '1.10' } }").promise();
  EXPECT_EQ(promise.DebugString(), Text<v1::Promise>(R"(
      id: 'a' kind: KIND_DEFERRED state: STATE_REJECTED revision: 1 reason { json: '1.10' }
      cause: CAUSE_REJECTED origin: 'a' tags { key: 'k' value: 'v' }
      create_time { seconds: 1893456000 } deadline { seconds: 1893456060 }
      settle_time { seconds: 1893456001 nanos: 500000000 })")
                                       .DebugString());
}

TEST_F(OperationsTest, ValuesComeBackByteForByteInThePlainestForm) {
  const auto stored = [this](const std::string& value) {
    const std::string id = Do("create {}").promise().id();
    Do("resolve { id: '" + id + "' " + value + " }");
    return Show(Get(id).value());
  };
  EXPECT_EQ(stored(""), "-");
  EXPECT_EQ(stored("value {}"), "-");
  EXPECT_EQ(stored("value { text: '' }"), "");
  EXPECT_EQ(stored("value { json: ' 1e400 ' }"), "json  1e400 ");
  EXPECT_EQ(stored("value { blob { data: '{}' content_type: 'application/json' } }"), "json {}");
  EXPECT_EQ(stored("value { blob { data: '\\377' content_type: 'text/plain' } }"),
            "text/plain \377");
  EXPECT_EQ(stored("value { blob {} }"), "application/octet-stream ");
}

TEST_F(OperationsTest, ARepeatIsADuplicateOnlyIfAllOfItIsTheSame) {
  const std::vector<std::string> creations = {
      "create { id: 'x' }",
      "create { id: 'x' key: 'k' }",
      "create { id: 'x' timeout { seconds: 5 } }",
      "create { id: 'x' timeout { seconds: 6 } }",
      "create { id: 'x' deadline { seconds: 5 } }",
      "create { id: 'x' tags { key: 'a' value: 'bc' } }",
      "create { id: 'x' tags { key: 'ab' value: 'c' } }",
      "create { id: 'x' heartbeat { seconds: 5 } }",
      "step { id: 'x' kind: KIND_SUBMIT queue: 'a' }",
      "step { id: 'x' kind: KIND_SUBMIT queue: 'b' }",
      "step { id: 'x' kind: KIND_SUBMIT queue: 'a' value { text: '' } }",
      "step { id: 'x' kind: KIND_SUBMIT queue: 'a' max_attempts: 1 }",
      "step { id: 'x' kind: KIND_SUBMIT queue: 'a' lease { seconds: 5 } }",
      "step { id: 'x' kind: KIND_THEN source: 'a' queue: 'a' create_missing: true }",
      "step { id: 'x' kind: KIND_THEN source: 'b' queue: 'a' create_missing: true }",
      "step { id: 'x' kind: KIND_THEN source: 'a' catch_queue: 'a' create_missing: true }",
      "timer { id: 'x' after { seconds: 5 } }",
      "timer { id: 'x' at { seconds: 5 } }",
      "join { id: 'x' kind: KIND_ALL }",
      "join { id: 'x' kind: KIND_ANY }",
      "join { id: 'x' kind: KIND_ALL cancel_losers: true }",
      "join { id: 'x' kind: KIND_SOME count: 0 }",
      "join { id: 'x' kind: KIND_SOME count: 1 }",
      "join { id: 'x' kind: KIND_ALL inputs: ['a', 'b'] create_missing: true }",
      "join { id: 'x' kind: KIND_ALL inputs: ['ab'] create_missing: true }"};
  const std::vector<std::string> settlements = {
      "resolve { id: 'x' create_missing: true }",
      "resolve { id: 'x' create_missing: true key: 'k' }",
      "resolve { id: 'x' create_missing: true value { text: '' } }",
      "resolve { id: 'x' create_missing: true value { text: '1' } }",
      "resolve { id: 'x' create_missing: true value { json: '1' } }",
      "resolve { id: 'x' create_missing: true adopt: '1' }",
      "resolve { id: 'x' create_missing: true adopt: '2' }",
      "reject { id: 'x' create_missing: true }",
      "reject { id: 'x' create_missing: true reason { text: '1' } }"};
  int spaces = 0;
  for (const auto* writes : {&creations, &settlements}) {
    for (const std::string& first : *writes) {
      std::string batch = absl::StrCat("namespace: 'n", ++spaces, "' operations { ", first, " }");
      for (const std::string& next : *writes) absl::StrAppend(&batch, "operations {", next, "}");
      const v1::BatchResponse response = Call(&server::Service::Batch, batch).value();
      EXPECT_EQ(response.answers(0).result(), v1::WRITE_RESULT_APPLIED) << first;
      for (std::size_t i = 0; i < writes->size(); ++i) {
        EXPECT_EQ(response.answers(i + 1).result(),
                  (*writes)[i] == first ? v1::WRITE_RESULT_DUPLICATE : v1::WRITE_RESULT_CONFLICT)
            << first << " then " << (*writes)[i];
      }
    }
  }
}

TEST_F(OperationsTest, TheOrderOfTagsDoesNotMakeARepeatDiffer) {
  Do("create { id: 'a' tags { key: '1' } tags { key: '2' } tags { key: '3' } }");
  EXPECT_EQ(Do("create { id: 'a' tags { key: '3' } tags { key: '1' } tags { key: '2' } }").result(),
            v1::WRITE_RESULT_DUPLICATE);
}

TEST_F(OperationsTest, NamespacesShareNothing) {
  Resolve("a");
  EXPECT_THAT(Try("get { namespace: 'other' id: 'a' }"), FailsWith(StatusCode::kNotFound, "other"));
  EXPECT_EQ(Do("resolve { namespace: 'other' id: 'b' create_missing: true }").promise().revision(),
            1);
  EXPECT_EQ(Do("get { namespace: 'default' id: 'a' }").promise().value().text(), "v");
}

TEST_F(OperationsTest, ReadingANamespaceDoesNotMakeIt) {
  EXPECT_FALSE(Has("a"));
  EXPECT_EQ(store_.commits, 0);
  EXPECT_THAT(store_.ScanNamespaces("", 9).value(), IsEmpty());
}

TEST_F(OperationsTest, WhatHasQueuedSharesOneCommit) {
  const Slot<v1::Answer> create = Queue("create { id: 'a' }");
  const Slot<v1::Answer> resolve = Queue("resolve { id: 'a' }");
  scheduler_.RunUntilIdle();
  EXPECT_EQ((*create)->promise().state(), v1::STATE_PENDING);
  EXPECT_EQ((*resolve)->promise().state(), v1::STATE_FULFILLED);
  EXPECT_EQ(store_.commits, 1);
}

TEST_F(OperationsTest, ABatchGoesOnPastAFailureInOneCommit) {
  const v1::BatchResponse response = Call(&server::Service::Batch, R"(
      operations { get { id: '' } }
      operations { create { id: 'a' } }
      operations { resolve { id: 'typo' } }
      operations { create { id: 'b' namespace: 'other' } }
      operations {}
      operations { resolve { id: 'a' namespace: 'default' } })")
                                         .value();
  std::vector<int> codes;
  for (const v1::Answer& answer : response.answers()) codes.push_back(answer.error().code());
  EXPECT_THAT(codes, ElementsAre(3, 0, 5, 3, 3, 0));
  EXPECT_EQ(response.answers(5).promise().state(), v1::STATE_FULFILLED);
  EXPECT_EQ(store_.commits, 1);
}

TEST_F(OperationsTest, ADeadlineHoldsBeforeItsAlarmHasRung) {
  Do("create { id: 'a' timeout { seconds: 5 } }");
  scheduler_.Clear();
  scheduler_.Jump(seconds(5));
  EXPECT_EQ(Call(&server::Service::List, "")->promises(0).cause(), v1::CAUSE_TIMEOUT);
}

TEST_F(OperationsTest, TimesThatPassedWhileDownFireInOrderWithNobodyAsking) {
  v1::BatchRequest batch;
  for (int i = 0; i < 25'000; ++i) {
    *batch.add_operations() = Text<v1::Operation>(
        absl::StrCat("timer { id: 't", i, "' after { seconds: 1 nanos: ", 25'000 - i, "000 } }"));
    if (batch.operations_size() == 5'000) {
      ASSERT_TRUE(Call(&server::Service::Batch, std::exchange(batch, {})).ok());
    }
  }
  Crash();
  scheduler_.Jump(seconds(2));
  Restart();
  const Slot<v1::Answer> late = Queue("cancel { id: 't0' }");
  scheduler_.RunUntilIdle();
  EXPECT_EQ((*late)->result(), v1::WRITE_RESULT_CONFLICT);
  EXPECT_EQ(Get("t24999").revision(), 1);
  EXPECT_EQ(Get("t0").revision(), 25'000);
}

TEST_F(OperationsTest, ATimerStillFiresAfterTheClockGoesBack) {
  Do("timer { id: 't' after { seconds: 5 } }");
  scheduler_.Jump(seconds(5));
  ASSERT_TRUE(scheduler_.RunOne());  // The alarm, but not the turn that it asks for.
  scheduler_.Jump(seconds(-3));
  scheduler_.Advance(seconds(3));
  EXPECT_EQ(memory_->Read("default").value()->header().revision, 1);
}

}  // namespace
}  // namespace promised::test
