#include "proto/rules/token.h"

#include <string>

#include "gmock/gmock.h"
#include "proto/json/token_file.h"

namespace promised::api {
namespace {

absl::StatusOr<std::vector<Token>> ReadAllTokens(const std::string& bytes) {
  TextInput text({"the file", bytes});
  return ReadTokens(text);
}

std::string LineWith(const std::string& rest) {
  return R"({"name":"ci","sha256":")" + HashOfSecret("s") + "\"," + rest + "}";
}

TEST(TokenTest, TheHashIsPlainSha256) {
  EXPECT_EQ(HashOfSecret("abc"),
            "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad");
}

TEST(TokenTest, ALineReadsBackAsItWasWritten) {
  const Token token{
      "ci",    HashOfSecret(NewSecret()), {Right::kRead, Right::kWork}, {"pay"}, {"a \"b\",é/"},
      {"ship"}};
  EXPECT_THAT(ReadAllTokens("# ours\n\n" + TokenJson(token)).value(), testing::ElementsAre(token));
}

TEST(TokenTest, WhatMightWidenAScopeIsRefusedWithItsLine) {
  for (const auto& [line, cause] : std::vector<std::pair<std::string, std::string>>{
           {LineWith(R"("rights":["read"],"prefix":["a/"])"), "unknown key \"prefix\""},
           {LineWith(R"("rights":["read"],"prefixes":[])"), "the list is empty"},
           {LineWith(R"("rights":["read"],"prefixes":"a/")"), "an array"},
           {LineWith(R"("rights":["read"],"namespaces":[""])"), "1 to 63"},
           {LineWith(R"("rights":["read"],"rights":["admin"])"), "comes twice"},
           {LineWith(R"("rights":["write"])"), "is not a right"},
           {LineWith(R"("rights":["monitor"],"queues":["q"])"), "no scope"},
           {LineWith(R"("queues":["q"])"), "\"rights\" is missing"},
           {R"({"name":"ci","sha256":"abc","rights":["read"]})", "64 hexadecimal"},
           {LineWith("\"rights\":[\"read\"],\"prefixes\":[\"caf\xe9\"]"), "not UTF-8"}}) {
    const std::string message(ReadAllTokens("\n" + line).status().message());
    EXPECT_THAT(message, testing::StartsWith("the file, line 2: "));
    EXPECT_THAT(message, testing::HasSubstr(cause));
  }
  const std::string good = LineWith(R"("rights":["read"])") + "\n";
  EXPECT_THAT(std::string(ReadAllTokens(good + good).status().message()),
              testing::HasSubstr("the same hash"));
}

TEST(TokenTest, ASecretPastedIntoTheFileIsNotRepeated) {
  const std::string secret = NewSecret();
  for (const std::string& line :
       {secret, R"({"name":"ci","rights":["read"],"sha256":")" + secret + "\"}",
        R"({"name":"ci","rights":["read"],"token":")" + secret + "\"}"}) {
    const absl::Status status = ReadAllTokens(line).status();
    ASSERT_FALSE(status.ok());
    EXPECT_THAT(std::string(status.message()),
                testing::Not(testing::HasSubstr(secret.substr(0, 14))));
  }
}

}  // namespace
}  // namespace promised::api
