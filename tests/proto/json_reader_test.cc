#include "proto/json/reader.h"

#include "tests/proto/status_matchers.h"

namespace promised::api {
namespace {

using test::IsInvalid;
using test::IsOk;

TEST(JsonReaderTest, AcceptsAnyOneJsonText) {
  for (const char* json : {"0", " null\r\n", "-1.50e+400", "123456789012345678901234567890",
                           R"("\ud83d\ude00")", R"({"a":[{},[]],"a":true})"}) {
    EXPECT_THAT(CheckJson(json), IsOk()) << json;
  }
}

TEST(JsonReaderTest, RefusesAllElse) {
  for (const char* json : {"", " ", "007", "1 2", "1.", "NaN", "'a'", "[1,]", "{a:1}", "[1", "tru",
                           "\"a\nb\"", "\"\xff\"", "1 // note", "\xef\xbb\xbf{}"}) {
    EXPECT_THAT(CheckJson(json), IsInvalid("invalid JSON")) << json;
  }
}

TEST(JsonReaderTest, NestsAtMost256Deep) {
  const auto nested = [](int depth) { return std::string(depth, '[') + std::string(depth, ']'); };
  EXPECT_THAT(CheckJson(nested(256)), IsOk());
  EXPECT_THAT(CheckJson(nested(257)), IsInvalid("limit of 256 levels"));
  EXPECT_THAT(CheckJson(nested(1'000'000)), IsInvalid("limit of 256 levels"));
  EXPECT_THAT(ReadJsonObject(R"({"value":)" + nested(256) + "}"), IsOk());
}

TEST(JsonReaderTest, GivesThePartsOfObjectsAndArraysUnchanged) {
  const auto members = ReadJsonObject(R"( { "a\u0041" : 1.10 , "b": [ 1 ] } )").value();
  ASSERT_EQ(members.size(), 2);
  EXPECT_EQ(members[0].key, "aA");
  EXPECT_EQ(members[0].json, "1.10");
  EXPECT_EQ(members[1].json, "[ 1 ]");
  EXPECT_THAT(ReadJsonArray(R"([1e2, "]" ,{}])").value(),
              testing::ElementsAre("1e2", "\"]\"", "{}"));
  EXPECT_EQ(ReadJsonString(R"("a\n\u00e9\ud83d\ude00")").value(), "a\né😀");
}

TEST(JsonReaderTest, AnErrorSaysWhatWasExpectedAndWhere) {
  EXPECT_THAT(ReadJsonObject(R"({"a" 1})"), IsInvalid(R"(expected a colon at "1}")"));
  EXPECT_THAT(ReadJsonObject(R"({"a":1)"), IsInvalid("expected a comma or } at the end"));
  EXPECT_THAT(ReadJsonObject("[]"), IsInvalid("expected {"));
  EXPECT_THAT(ReadJsonArray("[] x"), IsInvalid("unexpected text"));
  EXPECT_THAT(ReadJsonString("1"), IsInvalid("expected a string"));
}

}  // namespace
}  // namespace promised::api
