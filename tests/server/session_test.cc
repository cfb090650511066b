#include "tests/server/service_fixture.h"

namespace promised::test {
namespace {

class SessionTest : public ServiceTest {
 protected:
  SessionTest() { Open(); }

  void Open() {
    session_ = service_->OpenSession(caller_);
    reader_.emplace(scheduler_, session_);
  }
  void Send(v1::SessionRequest request) {
    ready_ = false;
    session_->Receive(std::move(request), [this] { ready_ = true; });
  }
  void Send(const std::string& text) { Send(Text<v1::SessionRequest>(text)); }

  // Each as its number, then its error code or its promise's value.
  std::vector<std::string> Replies() {
    std::vector<std::string> shown;
    for (const v1::SessionResponse& response : reader_->Read()) {
      for (const v1::Reply& reply : response.replies()) {
        const v1::Answer& answer = reply.answer();
        shown.push_back(answer.has_error()
                            ? absl::StrCat(reply.number(), " error ", answer.error().code())
                            : absl::StrCat(reply.number(), " ", Show(answer.promise().value())));
      }
    }
    return shown;
  }

  // Sends one call at a time, until the session does not ask for the next before it has answered.
  void SendUntilAReadWaits() {
    for (int sent = 0; sent < 100; ++sent) {
      reader_->Read();
      Send(kLoneCall);
      if (!ready_) return;
    }
    FAIL() << "every read went before its answer";
  }

  static constexpr const char* kLoneCall = "calls { number: 1 operation { create { id: 'a' } } }";

  std::shared_ptr<server::Session> session_;
  std::optional<Reader<v1::SessionResponse>> reader_;
  bool ready_ = false;
};

TEST_F(SessionTest, OperationsAreAnsweredInOrderWithTheirFailures) {
  Send("calls { number: 9 operation { create { id: 'a' } } }");
  Send("calls { number: 8 operation { get { id: '' } } } calls { number: 7 }");
  Send("calls { number: 6 operation { resolve { id: 'a' value { text: 'x' } } } }");
  EXPECT_THAT(Replies(), ElementsAre("9 -", "8 error 3", "7 error 3", "6 x"));
}

TEST_F(SessionTest, ABriefWriteIsShownThePromiseOnlyOnAConflict) {
  Send(R"(calls { number: 1 brief: true operation { create { id: 'a' } } }
          calls { number: 18446744073709551615 brief: true
                  operation { resolve { id: 'a' value { text: 'x' } } } }
          calls { number: 3 brief: true operation { resolve { id: 'a' value { text: 'y' } } } }
          calls { number: 4 brief: true operation { get { id: 'a' } } }
          calls { number: 5 brief: true operation { resolve { id: 'none' } } }
          calls { number: 6 brief: true operation { resolve { id: 'a' value { text: 'x' } } } })");
  const v1::SessionResponse response = reader_->Read().at(0);
  ASSERT_EQ(response.replies_size(), 6);
  EXPECT_EQ(response.replies(0).ShortDebugString(),
            "number: 1 answer { result: WRITE_RESULT_APPLIED }");
  EXPECT_EQ(response.replies(1).ShortDebugString(),
            "number: 18446744073709551615 answer { result: WRITE_RESULT_APPLIED }");
  EXPECT_EQ(response.replies(2).answer().result(), v1::WRITE_RESULT_CONFLICT);
  EXPECT_EQ(Show(response.replies(2).answer().promise().value()), "x");
  EXPECT_EQ(Show(response.replies(3).answer().promise().value()), "x");
  EXPECT_EQ(response.replies(4).answer().error().code(), static_cast<int>(StatusCode::kNotFound));
  EXPECT_EQ(response.replies(5).ShortDebugString(),
            "number: 6 answer { result: WRITE_RESULT_DUPLICATE }");
}

TEST_F(SessionTest, ABriefWaitHasTheWholeOutcomeAndNoDetails) {
  const std::string long_text(100'000, 'x');
  Submit("step", "tags { key: 'k' value: 'v' }");
  Join(v1::KIND_ALL, "join", {"long"});
  Send("calls { number: 1 brief: true wait { id: 'step' } }");
  Send("calls { number: 2 brief: true wait { id: 'join' } }");
  EXPECT_THAT(Replies(), IsEmpty());
  Do("cancel { id: 'step' reason { text: 'why' } }");
  v1::Promise expected = Get("step");
  expected.clear_step();
  expected.clear_tags();
  EXPECT_EQ(reader_->Read().at(0).replies(0).answer().promise().DebugString(),
            expected.DebugString());
  Resolve("long", long_text);
  expected = Get("join");
  expected.clear_join();
  EXPECT_EQ(reader_->Read().at(0).replies(0).answer().promise().DebugString(),
            expected.DebugString());
  EXPECT_EQ(Get("step").tags().at("k"), "v");
}

TEST_F(SessionTest, AllThatOneTurnHasForACallerLeavesInOneResponse) {
  reader_->Read();
  Send(R"(calls { number: 1 operation { create { id: 'a' } } }
          calls { number: 2 wait { id: 'a' } }
          calls { number: 3 operation { resolve { id: 'a' } } })");
  const std::vector<v1::SessionResponse> responses = reader_->Read();
  ASSERT_EQ(responses.size(), 1);
  EXPECT_EQ(responses[0].replies_size(), 3);
}

TEST_F(SessionTest, ACallerOfOneCallAtATimeIsNextReadFromAfterItsReply) {
  SendUntilAReadWaits();
  EXPECT_THAT(Replies(), ElementsAre("1 -"));
  EXPECT_TRUE(ready_);

  Send("calls { number: 2 wait { id: 'a' } }");
  EXPECT_FALSE(ready_);
  EXPECT_THAT(Replies(), IsEmpty());
  EXPECT_TRUE(ready_) << "a wait may have no reply for months";
}

TEST_F(SessionTest, ASlowSyncDelaysAReadOnlyBriefly) {
  SendUntilAReadWaits();
  Replies();
  store_.stages = true;
  Send("calls { number: 2 operation { create { id: 'b' } } }");
  ASSERT_FALSE(ready_);
  scheduler_.Jump(std::chrono::milliseconds(100));
  while (scheduler_.RunOne(ManualScheduler::Syncs::kLeft)) {
  }
  EXPECT_TRUE(ready_);
}

TEST_F(SessionTest, ACallerThatBeginsToOverlapItsCallsIsSoonReadFromAtOnce) {
  SendUntilAReadWaits();
  for (int waits = 0; !ready_; ++waits) {
    ASSERT_LT(waits, 8);
    Replies();
    Send(kLoneCall);
  }
  for (int sent = 0; sent < 50; ++sent) {
    Send(kLoneCall);
    ASSERT_TRUE(ready_);
  }
}

TEST_F(SessionTest, AStoppedWaitsNumberCanBeUsedAgainAtOnce) {
  Resolve("a", "first");
  Create("b");
  Send(R"(calls { number: 1 wait { id: 'a' } }
          calls { number: 1 stop_waiting {} }
          calls { number: 1 wait { id: 'b' } }
          calls { number: 1 wait { id: 'b' } })");
  EXPECT_THAT(Replies(), ElementsAre("1 error 3"));
  Resolve("b", "second");
  EXPECT_THAT(Replies(), ElementsAre("1 second"));
}

TEST_F(SessionTest, AfterAHalfCloseItEndsOnceEveryCallHasItsReply) {
  Send("calls { number: 1 wait { id: 'a' allow_missing: true } }");
  session_->HalfClose();
  EXPECT_THAT(Replies(), IsEmpty());
  EXPECT_FALSE(reader_->end);
  Resolve("a");
  EXPECT_THAT(Replies(), ElementsAre("1 v"));
  EXPECT_EQ(reader_->end, absl::OkStatus());
}

TEST_F(SessionTest, StoppingAnswersTheOperationsAlreadyTaken) {
  Send(R"(calls { number: 1 operation { create { id: 'a' } } }
          calls { number: 2 wait { id: 'a' } })");
  service_->Stop();
  EXPECT_THAT(Replies(), ElementsAre("1 -"));
  EXPECT_THAT(reader_->end.value(), FailsWith(StatusCode::kUnavailable, "stopping"));
}

TEST_F(SessionTest, ValuesAreReadFromTheNamespaceOfTheirCall) {
  for (const std::string name : {"a", "b"}) {
    Do(absl::StrCat("resolve { namespace: '", name, "' id: 'x' create_missing: true ",
                    "value { text: '", std::string(2'000, name[0]), "' } }"));
  }
  Send("namespace: 'a' calls { number: 1 operation { get { id: 'x' } } }");
  Send("namespace: 'b' calls { number: 2 operation { get { id: 'x' } } }");
  scheduler_.RunUntilIdle();
  EXPECT_THAT(Replies(),
              ElementsAre("1 " + std::string(2'000, 'a'), "2 " + std::string(2'000, 'b')));
}

TEST_F(SessionTest, ACallerThatDoesNotReadIsNotReadFrom) {
  Resolve("a");
  v1::SessionRequest request;
  for (int i = 0; i < 10'000; ++i) {
    request.add_calls()->mutable_operation()->mutable_get()->set_id("a");
  }
  Send(request);
  EXPECT_TRUE(ready_);
  Send(request);
  scheduler_.RunUntilIdle();
  EXPECT_FALSE(ready_);
  EXPECT_EQ(Replies().size(), 20'000);
  EXPECT_TRUE(ready_);
}

TEST_F(SessionTest, NoOperationOvertakesOneThatTheStoreFailed) {
  Create("a");
  store_.next_commit = [this, failed = false]() mutable {
    if (std::exchange(failed, true)) return Fault::kNone;
    Send("calls { number: 2 operation { reject { id: 'a' } } }");
    return Fault::kLost;
  };
  Send("calls { number: 1 operation { resolve { id: 'a' } } }");
  ASSERT_TRUE(scheduler_.RunOne());
  scheduler_.Jump(seconds(1));
  EXPECT_THAT(Replies(), IsEmpty());
  EXPECT_THAT(reader_->end.value(), FailsWith(StatusCode::kUnavailable, "injected"));
  EXPECT_EQ(Get("a").state(), v1::STATE_PENDING);
}

TEST_F(SessionTest, AtTheStreamLimitItStillSettlesAndThenEnds) {
  const auto hog = context_->streams.Take(options_.max_streams);
  Open();
  Send(R"(calls { number: 1 wait { id: 'a' } }
          calls { number: 2 operation { resolve { id: 'a' create_missing: true } } })");
  EXPECT_THAT(Replies(), ElementsAre("1 error 8", "2 -"));
  EXPECT_EQ(reader_->end, absl::OkStatus());
  EXPECT_FALSE(ready_);
}

}  // namespace
}  // namespace promised::test
