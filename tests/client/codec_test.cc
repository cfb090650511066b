#include "promised/codec.h"

#include <algorithm>
#include <memory>
#include <stdexcept>

#include "promised/client.h"
#include "tests/client/client_fixture.h"

namespace promised::test {
namespace {

// Stores a value backwards, and one that is very long as its length. It cannot encode "secret" or
// decode "poison".
class Mirror : public Codec {
 public:
  Payload Encode(Payload plain) const override {
    if (plain.data == "secret") throw std::runtime_error("no key");
    if (plain.data.size() > 8 << 20) return {"x/length", std::to_string(plain.data.size())};
    std::ranges::reverse(plain.data);
    return {"x/mirror;" + plain.content_type, plain.data};
  }

  Payload Decode(Payload stored) const override {
    if (stored.data == "poison") throw std::runtime_error("bad tag");
    if (stored.data == "liar") return {"application/json", "{"};
    if (stored.content_type == "x/length") {
      return {"text/plain", std::string(std::stoul(stored.data), 'x')};
    }
    if (!stored.content_type.starts_with("x/mirror;")) return stored;
    std::ranges::reverse(stored.data);
    return {stored.content_type.substr(9), stored.data};
  }
};

class CodecTest : public ClientFixture {
 protected:
  ClientOptions WithCodec() const {
    ClientOptions options = Options();
    options.codec = std::make_shared<Mirror>();
    return options;
  }

  const SettleOptions create_ = SettleOptions().CreateMissing();
  const BlockingClient coded_{WithCodec()};
  Loop loop_;
  const Client client_{WithCodec()};
};

TEST_F(CodecTest, TheInputOfAScheduleIsEncodedOnceForAllItsRuns) {
  coded_.Schedule("s", "q", ScheduleOptions().Cron("@yearly"), "abc").value();
  EXPECT_EQ(blocking_.Get("s")->schedule()->submit.input.data(), "cba");
  EXPECT_EQ(coded_.Get("s")->schedule()->submit.input.data(), "abc");
  EXPECT_EQ(coded_.Get(coded_.RunSchedule("s").value())->step()->input.data(), "abc");
}

TEST_F(CodecTest, EveryValueIsStoredEncodedAndReadDecoded) {
  EXPECT_EQ(coded_.Resolve("value", "abc", create_)->promise.value().data(), "abc");
  loop_.Wait(client_.Reject("reason", "def", create_));
  Pipeline pipeline(coded_);
  pipeline.Push(Operation::Send("run", "t", "ghi", SendOptions().Start("q", Value::Json("[1]"))));
  pipeline.Pop()->value();

  EXPECT_EQ(blocking_.Get("value")->value().data(), "cba");
  EXPECT_EQ(blocking_.Get("reason")->reason().data(), "fed");
  EXPECT_EQ(blocking_.Last("run", "t").value()->value().data(), "ihg");
  EXPECT_EQ(blocking_.Get("run")->step()->input.data(), "]1[");

  EXPECT_EQ(loop_.Wait(client_.Get<std::string>("value")), "abc");
  EXPECT_EQ(coded_.Wait("reason")->reason().data(), "def");
  EXPECT_THAT(coded_.Read("reason", "t").Next().status(), FailsWith(StatusCode::kAborted, "def"));
  EXPECT_EQ(loop_.Wait(client_.Last<std::string>("run", "t")), "ghi");
  EXPECT_THAT(coded_.Read("run", "t").Next().value()->ToJson(), testing::HasSubstr("\"ghi\""));
  EXPECT_EQ(loop_.Wait(client_.Inspect("run")).step()->input.ToJson(), "[1]");
  EXPECT_EQ(coded_.Watch({.ids = {"value"}})->Next().value()->value().data(), "abc");
  EXPECT_EQ(coded_.Explain("value")->nodes.at(0).promise.value().data(), "abc");
}

TEST_F(CodecTest, AJoinIsDecodedThroughItsOutcomesAndReferences) {
  const std::string large = "start" + std::string(4 << 20, '.');
  coded_.Resolve("large", large, create_).value();
  coded_.Reject("bad", "why", create_).value();
  coded_.Resolve("none", Value(), create_).value();
  Fulfil("foreign", "as it is");
  const Ids inputs = {"large", "bad", "none", "foreign", "large"};
  const std::vector<Outcome<Value>> outcomes = loop_.Wait(client_.AllSettled(inputs));
  EXPECT_TRUE(outcomes.at(0).value().data() == large);
  EXPECT_EQ(outcomes.at(1).reason().As<RemoteError>()->reason().data(), "why");
  EXPECT_EQ(outcomes.at(2).value().form(), Value::Form::kNone);
  EXPECT_EQ(outcomes.at(3).value().data(), "as it is");
  EXPECT_TRUE(outcomes.at(4).value().data() == large);
}

TEST_F(CodecTest, TheLimitAppliesAfterTheCodecButTheFormBeforeIt) {
  const Operation huge = Operation::Resolve("a", std::string(17 << 20, 'x'), create_);
  EXPECT_EQ(blocking_.Apply(huge).status().code(), StatusCode::kInvalidArgument);
  ASSERT_THAT(coded_.Apply(huge).status(), IsOk());
  EXPECT_EQ(coded_.Get("a")->value().data().size(), 17 << 20);
  EXPECT_THAT(coded_.Resolve("b", Value::Json("{"), create_).status(),
              FailsWith(StatusCode::kInvalidArgument, "JSON"));
}

TEST_F(CodecTest, AnEncodeThatThrowsSendsNothing) {
  EXPECT_THAT(coded_.Resolve("a", "secret", create_).status(),
              FailsWith(StatusCode::kUnknown, "could not encode a value: no key"));
  EXPECT_THROW(loop_.Wait(client_.Send("a", "t", "secret", SendOptions().CreateMissing())),
               StatusError);
  EXPECT_EQ(blocking_.Get("a").status().code(), StatusCode::kNotFound);
}

TEST_F(CodecTest, AValueThatCannotBeDecodedHidesNoOther) {
  ApplyAll({Operation::Create("a"), Operation::Send("a", "t", "poison"),
            Operation::Send("a", "t", "fine"), Operation::Resolve("a", "poison")});
  Fulfil("b", "fine");
  Fulfil("c", "liar");
  EXPECT_THAT(coded_.Get("a").status(), FailsWith(StatusCode::kUnknown, "bad tag"));
  EXPECT_THAT(coded_.Wait("c").status(), FailsWith(StatusCode::kInvalidArgument, "no JSON"));

  BlockingTopicReader reader = coded_.Read("a", "t");
  const Item poisoned = *reader.Next().value();
  EXPECT_THROW((void)poisoned.value(), CodecError);
  EXPECT_EQ(reader.Next().value()->value().data(), "fine");
  EXPECT_FALSE(reader.Next().value().has_value());

  const std::vector<Snapshot> listed = loop_.Wait(client_.List({})).promises;
  EXPECT_THROW((void)listed.at(0).value(), CodecError);
  EXPECT_EQ(listed.at(1).value().data(), "fine");
}

}  // namespace
}  // namespace promised::test
