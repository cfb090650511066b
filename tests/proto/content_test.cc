#include "proto/rules/content.h"

#include "gtest/gtest.h"

namespace promised::api {
namespace {

v1::Value Holding(std::string_view type, std::string_view data) {
  v1::Value value;
  SetContent({type, data}, value);
  return value;
}

TEST(ContentTest, JsonTypesAreKnownInAnyCaseAndWithParameters) {
  for (const char* type : {"application/json", "Application/JSON ; charset=utf-8", "a/ld+json"}) {
    EXPECT_TRUE(IsJsonType(type)) << type;
  }
  for (const char* type : {"", "text/plain", "application/jsonl", "text/plain; a=+json"}) {
    EXPECT_FALSE(IsJsonType(type)) << type;
  }
}

TEST(ContentTest, TakesThePlainestFormThatKeepsBytesAndType) {
  EXPECT_EQ(Holding(kTextType, "é").text(), "é");
  EXPECT_EQ(Holding(kJsonType, "1.0").json(), "1.0");
  for (const auto& [type, data] : {ContentView{kTextType, "\xff"}, ContentView{"a/b+json", "1"}}) {
    const v1::Value value = Holding(type, data);
    EXPECT_TRUE(value.has_blob());
    EXPECT_EQ(ContentOf(value)->type, type);
    EXPECT_EQ(ContentOf(value)->data, data);
  }
}

TEST(ContentTest, ABlobWithNoTypeIsBytesAndOtherFormsHaveNoContent) {
  EXPECT_EQ(ContentOf(Holding("", "x"))->type, kBytesType);
  v1::Value value;
  EXPECT_FALSE(ContentOf(value));
  value.mutable_list();
  EXPECT_FALSE(ContentOf(value));
}

}  // namespace
}  // namespace promised::api
