#include "proto/rules/random_id.h"

#include <set>

#include "gmock/gmock.h"

namespace promised::api {
namespace {

TEST(RandomIdTest, IsThirtyTwoHexadecimalDigitsThatDoNotRepeat) {
  std::set<std::string> ids;
  for (int i = 0; i < 1000; ++i) ids.insert(RandomId());
  EXPECT_EQ(ids.size(), 1000);
  EXPECT_THAT(ids, testing::Each(testing::MatchesRegex("[0-9a-f]{32}")));
}

}  // namespace
}  // namespace promised::api
