#include "proto/json/writer.h"

#include <vector>

#include "gtest/gtest.h"
#include "tests/proto/text_format.h"

namespace promised::api {
namespace {

const v1::Value* NothingFetched(std::uint64_t) { return nullptr; }

std::string JsonOfValue(const std::string& text) {
  return ValueJson(test::Text<v1::Value>(text), NothingFetched);
}

std::string JsonOfPromise(const std::string& text) {
  return PromiseJson(test::Text<v1::Promise>(text), NothingFetched);
}

TEST(JsonWriterTest, EachFormOfContentHasItsSpelling) {
  EXPECT_EQ(JsonOfValue(""), "null");
  EXPECT_EQ(JsonOfValue("text: '007'"), R"("007")");
  EXPECT_EQ(JsonOfValue("blob { data: 'hi' }"), R"({"$base64":"aGk="})");
  EXPECT_EQ(JsonOfValue("blob { data: 'a,b' content_type: 'text/csv' }"), R"("a,b")");
  EXPECT_EQ(JsonOfValue(R"(blob { data: '\377' content_type: 'text/csv' })"),
            R"({"$base64":"/w=="})");
  EXPECT_EQ(JsonOfValue("blob { data: '[1]' content_type: 'a/b+json' }"), "[1]");
}

TEST(JsonWriterTest, JsonGoesOnOneLineWithItsNumbersAndStringsUntouched) {
  v1::Value value;
  value.set_json(
      "{\r\n \"a b\": [1.10, 12345678901234567890123],\t\"q\\\" \\\\\" : \"\\u00e9\" }\n");
  EXPECT_EQ(ValueJson(value, NothingFetched),
            R"({"a b":[1.10,12345678901234567890123],"q\" \\":"\u00e9"})");
}

TEST(JsonWriterTest, NoControlCharacterIsWrittenRaw) {
  EXPECT_EQ(StringJson("é\"\\\n\r\t\x1b\x7f\xc2\x9b"), R"("é\"\\\n\r\t\u001b\u007f\u009b")");
  EXPECT_EQ(JsonOfValue(R"(json: '"\302\233"')"), R"("\u009b")");
}

TEST(JsonWriterTest, ListsAndOutcomesNest) {
  EXPECT_EQ(JsonOfValue(R"(list {
    items { outcome { state: STATE_FULFILLED value { list { items {} items { list {} } } } } }
    items { outcome { state: STATE_REJECTED reason { text: "no" } cause: CAUSE_REJECTED } } })"),
            R"([{"status":"fulfilled","value":[null,[]]},{"status":"rejected","reason":"no"}])");
}

TEST(JsonWriterTest, FollowsReferencesToAnyDepth) {
  constexpr int kDepth = 200'000;
  std::vector<v1::Value> values(kDepth + 1);
  for (int i = 1; i <= kDepth; ++i) {
    values[i].mutable_list()->add_items()->mutable_reference()->set_revision(i - 1);
  }
  EXPECT_EQ(ValueJson(values.back(), [&](std::uint64_t revision) { return &values[revision]; }),
            std::string(kDepth, '[') + "null" + std::string(kDepth, ']'));
  EXPECT_EQ(JsonOfValue("reference { revision: 3 size: 9 }"),
            R"({"$reference":{"revision":3,"size":9}})");
}

TEST(JsonWriterTest, APromiseHasOnlyTheFieldsThatApply) {
  EXPECT_EQ(JsonOfPromise("id: 'a' kind: KIND_DEFERRED state: STATE_PENDING"),
            R"({"id":"a","kind":"deferred","state":"pending"})");
  EXPECT_EQ(JsonOfPromise("id: 'a' kind: KIND_TIMER state: STATE_FULFILLED revision: 9"),
            R"({"id":"a","kind":"timer","state":"fulfilled","revision":9,"value":null})");
  EXPECT_EQ(JsonOfPromise(R"(id: "j" kind: KIND_ALL state: STATE_REJECTED revision: 12
                             reason { text: "no stock" } cause: CAUSE_REJECTED origin: "a")"),
            R"({"id":"j","kind":"all","state":"rejected","revision":12,"reason":"no stock",)"
            R"("cause":"rejected","origin":"a"})");
  EXPECT_EQ(JsonOfPromise(R"(id: "s" kind: KIND_SOME state: STATE_PENDING deadline { seconds: 60 }
                             tags { key: "z" value: "1" } tags { key: "b" value: "2" }
                             join { input_count: 3 settled_count: 0 count: 2 })"),
            R"({"id":"s","kind":"some","state":"pending","tags":{"b":"2","z":"1"},"input_count":3,)"
            R"("settled_count":0,"count":2,"deadline":"1970-01-01T00:01:00Z"})");
}

TEST(JsonWriterTest, AnAnswerHasAResultOnlyForAWrite) {
  const auto promise = test::Text<v1::Promise>("id: 'a' kind: KIND_ALL_SETTLED state: 1");
  const std::string rest = R"("promise":{"id":"a","kind":"all-settled","state":"pending"}})";
  EXPECT_EQ(AnswerJson(v1::WRITE_RESULT_CONFLICT, promise, NothingFetched),
            R"({"result":"conflict",)" + rest);
  EXPECT_EQ(AnswerJson(v1::WRITE_RESULT_UNSPECIFIED, promise, NothingFetched), "{" + rest);
}

TEST(JsonWriterTest, AnErrorIsValidJsonWhateverItsMessage) {
  EXPECT_EQ(ErrorJson(absl::NotFoundError("no \"a\xff\"")),
            R"({"error":{"code":"NOT_FOUND","message":"no \"a\\xff\""}})");
}

}  // namespace
}  // namespace promised::api
