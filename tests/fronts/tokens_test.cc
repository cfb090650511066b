// Tokens as an operator and a script meet them.

#include <csignal>

#include "tests/fronts/curl.h"
#include "tests/harness/text.h"

namespace promised::test {
namespace {

class TokensTest : public testing::Test {
 protected:
  std::string Contents() const { return ReadFile(file_); }
  Process Start(const std::string& token, Words words) const {
    return server_.StartCtl(std::move(words), {.env = {{"PROMISED_TOKEN", token}}});
  }
  Finished As(const std::string& token, Words words) const {
    return Start(token, std::move(words)).Finish();
  }
  // Returns once the server knows it.
  std::string Add(const Words& flags) const {
    std::string token = MakeToken(file_, flags);
    EXPECT_TRUE(Eventually([&] {
      return Curl(Bearer(token) + Words{server_.http_address() + "/v1/status"}).status != 401;
    }));
    return token;
  }

  TempFolder folder_;
  const std::string file_ = folder_.PathOf("tokens");
  const std::string admin_ = MakeToken(file_, {"--rights", "admin"});
  TestServer server_{{.in_memory = true, .flags = {"--tokens", file_}, .http = true}};
};

TEST_F(TokensTest, ARefusalIsExitSevenAndSaysWhy) {
  EXPECT_THAT(Contents(), Not(HasSubstr(admin_.substr(9, 16))));
  const Finished none = server_.Ctl({"create", "a"});
  EXPECT_EQ(none.exit_code, 7);
  EXPECT_THAT(none.err, testing::ContainsRegex("needs a bearer token.*was not applied"));
  const Finished outside =
      As(Add({"--rights", "read,create", "--prefix", "order/"}), {"create", "a"});
  EXPECT_EQ(outside.exit_code, 7);
  EXPECT_THAT(outside.err,
              HasSubstr(R"(token "test" does not cover "a"; its prefixes are "order/")"));
}

TEST_F(TokensTest, RemovingATokenEndsItsWaitAndABrokenFileChangesNothing) {
  const std::string without = Contents();
  const Process waiter = Start(Add({"--rights", "read"}), {"wait", "a", "--allow-missing"});
  ASSERT_TRUE(AwaitMetric(server_, "waits 1", Bearer(admin_)));

  folder_.Write("tokens", without + "{\"name\":");
  ASSERT_TRUE(AwaitMetric(server_, "reload_failing 1", Bearer(admin_)));
  EXPECT_TRUE(server_.AwaitLog("line 2: invalid JSON"));
  EXPECT_TRUE(waiter.running());

  folder_.Write("tokens", without);
  ASSERT_EQ(kill(server_.pid(), SIGHUP), 0);
  EXPECT_EQ(waiter.Wait(), 7) << waiter.err();
  EXPECT_TRUE(AwaitMetric(server_, "reload_failing 0", Bearer(admin_)));
}

TEST_F(TokensTest, AWorkerNeedsNoMoreThanItsQueueEvenForALargeInput) {
  const Process worker =
      Start(Add({"--rights", "work", "--queue", "count"}), {"work", "count", "--", "wc", "-c"});
  for (const char* id : {"a", "b"}) {
    Printed(As(admin_, {"resolve", id, "--create", "--file",
                        folder_.Write("big", std::string(2'000'000, 'x'))}));
  }
  Printed(As(admin_, {"all", "a", "b", "--id", "both"}));
  EXPECT_EQ(Printed(As(admin_, {"then", "both", "--queue", "count", "--wait"})), "4000008");
}

TEST_F(TokensTest, ATokenIsNotSentOffTheMachineUnencrypted) {
  const Finished finished =
      As(admin_, {"status", "--server", server_.address() + ",elsewhere.invalid:7411"});
  EXPECT_EQ(finished.exit_code, 2);
  EXPECT_THAT(finished.err, HasSubstr("unencrypted"));
}

TEST_F(TokensTest, AMistakenRequestForATokenLeavesTheFileAlone) {
  const std::string before = Contents();
  for (const Words& flags :
       {Words{}, Words{"--rights", "all"}, Words{"--rights", "read", "--prefix", "a", "--every-id"},
        Words{"--rights", "read", "--prefix", ""}, Words{"--rights", "read", "-n", "a,"},
        Words{"--rights", "monitor", "-n", "a"}}) {
    const Finished finished =
        RunProgram(Words{kCtlProgram, "token", "t", "--tokens", file_} + flags);
    EXPECT_EQ(finished.exit_code, 2);
    EXPECT_EQ(finished.out, "");
  }
  EXPECT_EQ(Contents(), before);
}

TEST_F(TokensTest, TheEnvironmentNeverWidensAccess) {
  Printed(server_
              .StartCtl({"token", "t", "--tokens", file_, "--rights", "read"},
                        {.env = {{"PROMISED_NAMESPACE", "pay"}}})
              .Finish());
  EXPECT_THAT(Contents(), HasSubstr(R"("namespaces":["pay"])"));
  for (const std::string name : {"PROMISED_TOKENS", "PROMISED_POSTGRES"}) {
    const Process open({kServerProgram, "--listen", UniqueAddress()},
                       {.env = {{name, ""}}, .working_folder = folder_.path()});
    EXPECT_TRUE(open.AwaitError(name + " is empty"));
  }
}

TEST_F(TokensTest, BothKindsOfFileMayBeSavedInAnyForm) {
  const std::string line = Contents();
  int count = 0;
  for (const char* save :
       {R"(printf '\357\273\277'; cat)", "iconv -t UTF-16", "iconv -t UTF-16BE", R"(sed 's/$/\r/')",
        "echo; cat; echo; echo", R"(tr -d '\n')", R"(tr -d '\n' | iconv -t UTF-16)"}) {
    SCOPED_TRACE(save);
    const auto saved = [&](const std::string& text) {
      return folder_.Write(std::to_string(++count), RunProgram({"sh", "-c", save}, text).out);
    };
    const std::string tokens = saved(line);
    const std::string added = MakeToken(tokens, {"--rights", "create", "--prefix", "é😀/"});
    const TestServer server({.in_memory = true, .flags = {"--tokens", tokens}});
    Printed(server.Ctl({"status", "--token-file", saved(admin_ + "\n")}));
    Printed(server.Ctl({"create", "é😀/1", "--token-file", saved(added + "\n")}));
  }
  EXPECT_THAT(server_.Ctl({"status", "--token-file", file_}).err,
              HasSubstr("line 1: a token is one word"));
}

}  // namespace
}  // namespace promised::test
