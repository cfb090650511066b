#include "server/store/key_order.h"

#include <algorithm>
#include <random>
#include <string>

#include "gmock/gmock.h"

namespace promised::test {
namespace {

TEST(KeyOrderTest, RandomKeysWithLongCommonStartsAreOrderedAsASortOrdersThem) {
  std::mt19937 random(1);
  std::vector<std::string> texts(3'000);
  for (std::string& text : texts) {
    text.assign(random() % 20, 'a');
    for (int more = random() % 6; more > 0; --more)
      text += std::string_view("\0a\xff", 3)[random() % 3];
  }
  const std::vector<std::string_view> keys(texts.begin(), texts.end());
  std::vector<std::string> ordered;
  for (const std::uint32_t next : server::OrderOf(keys)) ordered.push_back(texts[next]);
  std::ranges::sort(texts);
  EXPECT_EQ(ordered, texts);
  EXPECT_THAT(server::OrderOf({}), testing::IsEmpty());
}

}  // namespace
}  // namespace promised::test
