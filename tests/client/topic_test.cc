#include <future>
#include <optional>
#include <thread>

#include "promised/client.h"
#include "tests/client/client_fixture.h"

namespace promised::test {
namespace {

using testing::ElementsAre;

class TopicTest : public ClientFixture {
 protected:
  explicit TopicTest(TestServerOptions options = {.in_memory = true,
                                                  .flags = {"--max-unread", "2"}})
      : ClientFixture(std::move(options)) {
    ApplyAll({Operation::Create("a")});
  }

  template <typename T>
  Reason ReasonOf(const Promise<T>& promise) {
    return loop_.Wait(promise.Then([] { return Reason(absl::InternalError("it was fulfilled")); },
                                   [](const Reason& reason) { return reason; }));
  }

  static Ids ValuesOf(BlockingTopicReader reader) {
    Ids values;
    while (const std::optional<Item> item = reader.Next().value()) {
      values.emplace_back(item->value().data());
    }
    return values;
  }

  // The id of the ask that the first item of the topic carries.
  std::string FirstAsk(const std::string& topic) const {
    return blocking_.Read("a", topic).Next().value()->ask();
  }

  Loop loop_;
  const Client client_{Options()};
};

TEST_F(TopicTest, SendsThatAreNotAwaitedKeepTheirOrderOverManyPages) {
  const Ids values = Numbered("v", 2'500);
  std::vector<Promise<std::uint64_t>> sends;
  for (const std::string& value : values) sends.push_back(client_.Send("a", "t", value));
  const std::vector<std::uint64_t> indexes = loop_.Wait(All(std::move(sends)));
  for (std::size_t at = 0; at < values.size(); ++at) ASSERT_EQ(indexes[at], at);
  Fulfil("a");
  EXPECT_EQ(ValuesOf(blocking_.Read("a", "t")), values);
  EXPECT_THAT(ValuesOf(blocking_.Read("a", "t", ReadOptions().After(2'498))), ElementsAre("v2499"));
  EXPECT_THAT(ValuesOf(blocking_.Read("a", "t", ReadOptions().After(UINT64_MAX))), ElementsAre());
}

TEST_F(TopicTest, EachOperationHasAKeyOfItsOwnOnEveryThread) {
  const Operation once = Operation::Send("a", "t", "x");
  ApplyAll({once, once, Operation::Send("a", "t", "x")});
  for (int i = 0; i < 2; ++i) std::jthread([&] { blocking_.Send("a", "t", "x").value(); });
  const std::vector<Topic> topics = blocking_.Get("a")->topics();
  ASSERT_EQ(topics.size(), 1);
  EXPECT_EQ(topics[0].name, "t");
  EXPECT_EQ(topics[0].count, 4);
}

TEST_F(TopicTest, AKeyWithOtherContentAndASettledPromiseAreConflicts) {
  const auto keyed = SendOptions().Key("k");
  EXPECT_EQ(loop_.Wait(client_.Send("a", "t", "x", keyed)), 0);
  EXPECT_EQ(loop_.Wait(client_.Send("a", "t", "x", keyed)), 0);
  const Reason other = ReasonOf(client_.Send("a", "t", "y", keyed));
  EXPECT_NE(other.As<ConflictError>(), nullptr);
  EXPECT_THAT(other.status(), FailsWith(StatusCode::kAlreadyExists, "item 0"));
  Fulfil("a");
  const Reason late = ReasonOf(client_.Send("a", "t", "z"));
  ASSERT_NE(late.As<ConflictError>(), nullptr);
  EXPECT_EQ(late.As<ConflictError>()->stored().state(), PromiseState::kFulfilled);
  EXPECT_EQ(blocking_.Send("a", "t", "z")->result, WriteResult::kConflict);
  EXPECT_THAT(blocking_.Ask("a", "t").status(), FailsWith(StatusCode::kAlreadyExists, "fulfilled"));
}

TEST_F(TopicTest, ASendStartsAStepWhoseMailboxIsBounded) {
  const auto start = SendOptions().Start("q", "input", StepOptions().MaxAttempts(7));
  for (int i = 0; i < 2; ++i) EXPECT_EQ(loop_.Wait(client_.Send("run", "t", "x", start)), i);
  const Reason full = ReasonOf(client_.Send("run", "t", "x", start));
  EXPECT_NE(full.As<OutageError>(), nullptr);
  EXPECT_THAT(full.status(), FailsWith(StatusCode::kResourceExhausted, "unread"));
  const Snapshot run = blocking_.Get("run").value();
  EXPECT_EQ(run.step()->input.data(), "input");
  EXPECT_EQ(run.step()->max_attempts, 7);
  EXPECT_EQ(run.topics().at(0).unread, 2);
  EXPECT_TRUE(blocking_.Last("run", "t").value()->message());
}

TEST_F(TopicTest, BadArgumentsAreRefused) {
  EXPECT_THAT(blocking_.Send("a", "a b").status(),
              FailsWith(StatusCode::kInvalidArgument, "topic"));
  EXPECT_THAT(blocking_.Read("a", "").Next().status(),
              FailsWith(StatusCode::kInvalidArgument, "topic"));
  EXPECT_THAT(blocking_.Send("a", "t", "x", SendOptions().Fenced({"b", 1})).status(),
              FailsWith(StatusCode::kInvalidArgument, "no lease of \"a\""));
  EXPECT_THAT(blocking_.CallbackUrl("a", CallbackOptions().Topic("")).status(),
              FailsWith(StatusCode::kInvalidArgument, "topic is empty"));
  EXPECT_EQ(blocking_.Send("none", "t").status().code(), StatusCode::kNotFound);
  TopicReader unknown = client_.Read("none", "t");
  EXPECT_EQ(ReasonOf(unknown.Next()).status().code(), StatusCode::kNotFound);
}

TEST_F(TopicTest, AnAskGivesItsReplyOrTimesOutOrIsCancelled) {
  const Promise<std::string> answered = client_.Ask<std::string>("a", "first", "ping");
  auto unanswered = std::async(std::launch::async, [&] { return blocking_.Ask("a", "second"); });
  Fulfil(FirstAsk("first"), "pong");
  EXPECT_EQ(loop_.Wait(answered), "pong");
  const auto brief = SendOptions().Timeout(absl::Milliseconds(1));
  EXPECT_EQ(ReasonOf(client_.Ask("a", "third", "x", brief)).As<RemoteError>()->cause(),
            Cause::kTimeout);
  FirstAsk("second");
  Fulfil("a");
  EXPECT_EQ(unanswered.get()->cause(), Cause::kCancelled);
}

TEST_F(TopicTest, AReaderGetsTheItemsAndThenTheRejection) {
  TopicReader reader = client_.Read("b", "t", ReadOptions().AllowMissing());
  const std::vector<Promise<std::optional<Item>>> calls = {reader.Next(), reader.Next()};
  const Promise<std::optional<Item>> end = reader.Next();
  const Promise<Reason> why = end.Then([] { return Reason(absl::InternalError("it ended well")); },
                                       [](const Reason& reason) { return reason; });
  ApplyAll({Operation::Send("b", "t", "x", SendOptions().CreateMissing()),
            Operation::Send("b", "t", "y"), Operation::Reject("b", "broken")});
  EXPECT_EQ(loop_.Wait(calls[0])->value().data(), "x");
  EXPECT_EQ(loop_.Wait(calls[1])->index(), 1);
  EXPECT_EQ(loop_.Wait(why).As<RemoteError>()->reason().data(), "broken");

  BlockingTopicReader blocking = blocking_.Read("b", "t", ReadOptions().After(1));
  EXPECT_THAT(blocking.Next().status(), FailsWith(StatusCode::kAborted, "broken"));
  EXPECT_EQ(blocking.settled()->reason().data(), "broken");
}

TEST_F(TopicTest, AStoppedReaderFreesItsWait) {
  BlockingTopicReader reader = blocking_.Read("a", "t");
  auto next = std::async(std::launch::async, [&] { return reader.Next(); });
  ASSERT_TRUE(ServerHoldsWaits(1));
  reader.Stop();
  EXPECT_FALSE(next.get().value().has_value());
  EXPECT_FALSE(reader.settled().has_value());
  EXPECT_TRUE(ServerHoldsWaits(0));
}

TEST_F(TopicTest, ADestroyedReaderDoesNotLookLikeTheEndOfItsTopic) {
  const Promise<std::optional<Item>> next = client_.Read("a", "t").Next();
  EXPECT_EQ(ReasonOf(next).status().code(), StatusCode::kCancelled);
}

TEST_F(TopicTest, LastGivesTheLastValueOrNothing) {
  EXPECT_EQ(loop_.Wait(client_.Last<std::string>("a", "t")), std::nullopt);
  ApplyAll({Operation::Send("a", "t", "x"), Operation::Send("a", "t", "y")});
  EXPECT_EQ(loop_.Wait(client_.Last<std::string>("a", "t")), "y");
  EXPECT_EQ(blocking_.Last("a", "t").value()->index(), 1);
}

TEST_F(TopicTest, ItemsInputsAndValuesOfEightMiBComeWhole) {
  std::string text = "xx";
  while (text.size() < 8 << 20) text += "\xe2\x82\xac";
  const Value bytes = Value::Bytes(std::string(8 << 20, '\xff'), "image/png");
  const Value json = Value::Json('"' + text.substr(2) + '"');
  ApplyAll({Operation::Send("a", "t", "before"), Operation::Send("a", "t", text),
            Operation::Send("a", "t", "after"), Operation::Send("a", "u", bytes),
            Operation::Resolve("a", json), Operation::Submit("q", text, StepOptions().Id("s"))});
  EXPECT_TRUE(ValuesOf(blocking_.Read("a", "t")) == Ids({"before", text, "after"}));
  const Value last = blocking_.Last("a", "u").value()->value();
  EXPECT_TRUE(last.data() == bytes.data());
  EXPECT_EQ(last.content_type(), "image/png");
  EXPECT_TRUE(blocking_.Wait("a")->value().data() == json.data());
  EXPECT_TRUE(blocking_.Get("s")->step()->input.data() == text);
  EXPECT_THAT(blocking_.Send("s", "t", text + "x").status(),
              FailsWith(StatusCode::kInvalidArgument, "8388608"));
}

class TopicOutageTest : public TopicTest {
 protected:
  TopicOutageTest() : TopicTest({.in_memory = false}) {}
};

TEST_F(TopicOutageTest, APipelineAndAReaderLoseAndRepeatNothingAcrossKills) {
  const BlockingClient impatient(OptionsFor({server_.address()}, absl::ZeroDuration()));
  const Ids values = Numbered("v", 6'000);
  Pipeline pipeline(impatient, Pipeline::Outages::kOutlast);
  BlockingTopicReader reader = impatient.Read("a", "t");
  for (std::size_t at = 0; at < values.size(); ++at) {
    if (at % 2'000 == 0) {
      for (std::size_t next = at; next < at + 2'000; ++next) {
        pipeline.Push(Operation::Send("a", "t", values[next]));
      }
    }
    ASSERT_EQ(reader.Next().value()->value().data(), values[at]);
    ASSERT_EQ(pipeline.Pop()->value().item()->index(), at);
    if (at % 4'000 != 0) continue;
    server_.Kill();
    server_.Start();
  }
  EXPECT_EQ(blocking_.Get("a")->topics().at(0).count, values.size());
}

}  // namespace
}  // namespace promised::test
