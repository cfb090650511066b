// What is deleted leaves every file of the data folder.

#include <filesystem>
#include <fstream>
#include <iterator>
#include <set>

#include "tests/deployment/probes.h"

namespace promised::test {
namespace {

using testing::IsEmpty;

// No four bytes of these come twice, or anywhere else, so compression leaves them whole.
const std::vector<std::string> kSecrets = {"JqX7vZk2WmP9", "Hb4TnY8cRd3L", "Gf6UwK1sEo5N",
                                           "Vx0AiB7jQz4M", "Ck9DyS2uFh8T", "Nr3OgW6aXe1I"};

class ErasureTest : public testing::Test {
 protected:
  // It has a secret in an id, a tag, a short value, a long one, an input and a failure.
  static void StoreWorkflow(TestServer& server) {
    const std::string id = "order/" + kSecrets[0];
    Printed(server.Ctl({"create", id, "--tag", "customer=" + kSecrets[1]}));
    Printed(server.Ctl({"submit", "q", kSecrets[2], "--id", "step", "--parent", id, "--hold"}));
    const auto post = [&](const char* route, const std::string& body) {
      EXPECT_EQ(Curl({"--json", body, server.http_address() + route}).status, 200);
    };
    post("/v1/lease", R"({"queue":"q"})");
    post("/v1/complete", R"({"id":"step","lease_token":4,"reject":")" + kSecrets[3] + "\"}");
    Printed(server.Ctl(
        {"resolve", "long", std::string(2'000, ' ') + kSecrets[4], "--create", "--parent", id}));
    Printed(server.Ctl({"resolve", "short", kSecrets[5], "--create", "--parent", id}));
    // A clean stop moves all this from the log to the tables.
    EXPECT_EQ(server.Stop(), 0);
    server.Start();
    EXPECT_EQ(SecretsIn(server).size(), kSecrets.size());
    Printed(server.Ctl({"resolve", id, kSecrets[5]}));
  }

  // A file may be replaced while the folder is read, so that is repeated until none was.
  static std::set<std::string> SecretsIn(const TestServer& server) {
    const auto files = [&] {
      const std::filesystem::directory_iterator folder(server.data_dir());
      return std::set<std::filesystem::path>(begin(folder), end(folder));
    };
    while (true) {
      const std::set<std::filesystem::path> before = files();
      std::set<std::string> found;
      for (const std::filesystem::path& path : before) {
        std::ifstream file(path, std::ios::binary);
        const std::string bytes(std::istreambuf_iterator<char>(file), {});
        for (const std::string& secret : kSecrets) {
          if (bytes.find(secret) != std::string::npos) found.insert(secret);
        }
      }
      if (files() == before) return found;
    }
  }

  static void ExpectErased(const TestServer& server) {
    EXPECT_TRUE(Eventually([&] { return SecretsIn(server).empty(); }, std::chrono::minutes(1)));
    EXPECT_THAT(SecretsIn(server), IsEmpty());
  }
};

TEST_F(ErasureTest, ADeletedWorkflowIsInNoFileEvenIfTheServerIsKilledAtOnce) {
  TestServer server({.http = true});
  StoreWorkflow(server);
  Printed(server.Ctl({"resolve", "neighbour", "kept", "--create"}));
  EXPECT_EQ(Printed(server.Ctl({"delete", "--prefix", "order/"})), "4");
  server.Kill();
  server.Start();
  ExpectErased(server);
  EXPECT_EQ(Printed(server.Ctl({"wait", "neighbour"})), "kept");
}

TEST_F(ErasureTest, ADeletedNamespaceIsInNoFile) {
  TestServer server({.http = true});
  StoreWorkflow(server);
  Printed(server.Ctl({"submit", "q", kSecrets[2]}));
  Printed(server.Ctl({"namespace", "delete", "default", "--yes"}));
  ExpectErased(server);
}

TEST_F(ErasureTest, WhatRetentionDropsOnAnIdleServerIsInNoFile) {
  TestServer server({.flags = {"--retention", "1s"}, .http = true});
  StoreWorkflow(server);
  ExpectErased(server);
}

}  // namespace
}  // namespace promised::test
