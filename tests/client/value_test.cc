#include "promised/value.h"

#include "promised/v1/promised.pb.h"
#include "promised/value_codec.h"
#include "tests/proto/status_matchers.h"

namespace promised::test {
namespace {

TEST(ValueTest, KeepsItsBytesAndType) {
  EXPECT_EQ(Value().form(), Value::Form::kNone);
  EXPECT_EQ(Value().ToJson(), "null");
  EXPECT_EQ(Value("007").ToJson(), R"("007")");
  EXPECT_EQ(Value::Json("[ 1.10 ]").data(), "[ 1.10 ]");
  EXPECT_EQ(Value::Bytes("1", "application/json").form(), Value::Form::kJson);
  const Value image = Value::Bytes(std::string("\0\xff", 2), "image/png");
  EXPECT_EQ(image.form(), Value::Form::kBytes);
  EXPECT_EQ(image.content_type(), "image/png");
  EXPECT_EQ(image.ToJson(), R"({"$base64":"AP8="})");
}

TEST(ValueTest, DecodesOnlyAsWhatItIs) {
  EXPECT_EQ(Decode<std::string>("box").value(), "box");
  EXPECT_EQ(Decode<Json>("box").value().text, R"("box")");
  EXPECT_EQ(Decode<Json>(Encode(Json{"[ 1 ]"})).value().text, "[ 1 ]");
  EXPECT_THAT(Decode<std::string>(Value()).status(), IsInvalid("but got no value"));
  EXPECT_THAT(Decode<std::vector<Value>>("box").status(),
              IsInvalid("expected a list, but got 3 bytes of text/plain"));
}

TEST(ValueTest, AMessageDecodesOnlyAsItsOwnType) {
  v1::GetRequest message;
  message.set_id("a");
  const Value value = Encode(message);
  EXPECT_EQ(value.content_type(), "application/x-protobuf; messageType=promised.v1.GetRequest");
  EXPECT_EQ(Decode<v1::GetRequest>(value).value().id(), "a");
  EXPECT_EQ(Decode<v1::GetRequest>(Value::Bytes(value.data())).value().id(), "a");
  EXPECT_THAT(Decode<v1::WaitRequest>(value).status(), IsInvalid("promised.v1.WaitRequest"));
  EXPECT_THAT(Decode<v1::GetRequest>(Value::Bytes("\xff")).status(), IsInvalid("a valid"));
}

}  // namespace
}  // namespace promised::test
