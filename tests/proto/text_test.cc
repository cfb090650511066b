#include "proto/text/text.h"

#include <string>

#include "gtest/gtest.h"

namespace promised::api {
namespace {

TEST(TextTest, Utf8ExcludesOverlongFormsSurrogatesAndFragments) {
  EXPECT_TRUE(IsUtf8(""));
  EXPECT_TRUE(IsUtf8("aé€😀"));
  for (const char* bytes : {"\xff", "\xc0\x80", "\xed\xa0\x80", "\xe2\x82", "\xf4\x90\x80\x80"}) {
    EXPECT_FALSE(IsUtf8(bytes)) << Printable(bytes);
  }
}

TEST(TextTest, PrintableEscapesWhatCouldSteerATerminal) {
  EXPECT_EQ(Printable("é\n\r\t\x1b[2J\x7f\xc2\x9b\xff"), R"(é\n\r\t\x1b[2J\x7f\xc2\x9b\xff)");
  EXPECT_EQ(Printable(std::string(1, '\0')), R"(\x00)");
}

TEST(TextTest, QuoteEscapesQuotesAndCutsPastTheLengthOfAnId) {
  EXPECT_EQ(Quote(R"(a"b\c)"), R"("a\"b\\c")");
  const std::string longest(512, 'x');
  EXPECT_EQ(Quote(longest), '"' + longest + '"');
  EXPECT_EQ(Quote(longest + "y"), '"' + longest + "\"...");
}

TEST(TextTest, ACutNeverSplitsACharacter) {
  EXPECT_EQ(CutAtCharacter("a😀b", 4), "a");
  EXPECT_EQ(CutAtCharacter("a😀b", 5), "a😀");
  EXPECT_EQ(CutAtCharacter("a😀b", 6), "a😀b");
}

}  // namespace
}  // namespace promised::api
