// A data folder after a crash at a bad moment, and on a disk that fills.

#include "rocksdb/version.h"
#include "tests/deployment/probes.h"
#include "tests/harness/text.h"

namespace promised::test {
namespace {

TEST(DataFolderTest, ItOpensThoughItsManifestNamesALogThatAFlushHasDeleted) {
  TestServer server({.env = {{"LD_PRELOAD", PROMISED_LOG_RACE}}});
  Printed(server.Ctl({"resolve", "kept", "value", "--create"}));
  int polls = 0;
  const auto is_killed = [&] {
    const bool refused =
        server.Ctl({"resolve", "gone", "--create", "--retry-for", "0s"}).exit_code != 0;
    // A deletion brings flushes, but also keeps the log that it is in from being deleted by one.
    if (polls++ % 100 == 0) server.Ctl({"delete", "gone", "--retry-for", "0s"});
    return refused;
  };
  for (int round = 0; server.log().find("passed over a log") == std::string::npos; ++round) {
    // RocksDB 7.10 mended the race, so there the folder has only to open after each kill.
    if (std::pair(ROCKSDB_MAJOR, ROCKSDB_MINOR) >= std::pair(7, 10) && round == 2) break;
    ASSERT_LT(round, 5) << "the race was never lost";
    {
      const Process writers =
          server.StartCtl({"bench", "callers", "--callers", "3", "--duration", "10m"});
      ASSERT_TRUE(Eventually(is_killed));
    }
    server.Kill();
    server.Start();
    EXPECT_EQ(Printed(server.Ctl({"wait", "kept"})), "value");
  }
}

// The folder is a small file system of its own, which only the server sees.
std::vector<std::string> OnDiskOf(const std::string& size) {
  return {"unshare",
          "--map-root-user",
          "--mount",
          "sh",
          "-c",
          R"(for word; do [ "$last" = --data-dir ] && folder=$word; last=$word; done
             mkdir "$folder" && mount -t tmpfs -o size=$0 tmpfs "$folder" && exec "$@")",
          size};
}

class FullDataFolderTest : public testing::TestWithParam<const char*> {};

TEST_P(FullDataFolderTest, AnOperatorCanReadCancelAndDeleteAndWritesThenGoOn) {
  const TestServer server({.http = true, .launcher = OnDiskOf(GetParam())});
  // Printed would cut off a last byte that is a newline.
  const std::string noise = RunProgram({"head", "-c", "999999", "/dev/urandom"}).out + ".";
  Printed(server.Ctl({"resolve", "kept", "value", "--create"}));
  Printed(server.Ctl({"create", "pending"}));
  const auto write = [&](int number, const char* patience) {
    return server.Ctl({"resolve", absl::StrCat("big/", number), "--create", "--file", "-",
                       "--retry-for", patience},
                      noise);
  };
  int written = 0;
  while (write(written, "2s").exit_code == 0) ASSERT_LT(++written, 200);
  EXPECT_THAT(write(written, "1s").err, HasSubstr("No space left on device"));

  const Words patient = {"--retry-for", "20s"};
  const auto run = [&](Words words) {
    words.insert(words.end(), patient.begin(), patient.end());
    return Printed(server.Ctl(std::move(words)));
  };
  ASSERT_EQ(run({"wait", "kept"}), "value");
  EXPECT_TRUE(run({"wait", absl::StrCat("big/", written - 1)}) == noise);
  EXPECT_THAT(Readyz(server), Responds(503, "the disk is full"));
  run({"cancel", "pending"});
  EXPECT_GE(std::stoi(run({"delete", "--prefix", "big/"})), written);

  ExpectToRecover(server);
  for (int number = 0; number < written / 2; ++number) Printed(write(number, "20s"));
  EXPECT_EQ(run({"wait", "kept"}), "value");
}

// These fill at a write to the log, at the first flush, and at a later one.
INSTANTIATE_TEST_SUITE_P(Of, FullDataFolderTest, testing::Values("24m", "56m", "120m"),
                         [](const auto& size) { return size.param; });

}  // namespace
}  // namespace promised::test
