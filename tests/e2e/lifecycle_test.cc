#include <csignal>
#include <filesystem>
#include <fstream>
#include <map>

#include "tests/e2e/e2e_fixture.h"

namespace promised::test {
namespace {

namespace fs = std::filesystem;

class LifecycleTest : public EndToEndTest {
 protected:
  static Finished Serve(std::vector<std::string> flags) {
    flags.insert(flags.begin(), kServerProgram);
    return RunProgram(std::move(flags));
  }

  std::map<std::string, std::string> Files() const {
    std::map<std::string, std::string> files;
    for (const auto& entry : fs::directory_iterator(server_.data_dir())) {
      files[entry.path().filename()] = ReadFile(entry.path());
    }
    return files;
  }

  // The largest file with this in its name.
  fs::path FileNamed(const std::string& part) const {
    fs::path found;
    for (const auto& entry : fs::directory_iterator(server_.data_dir())) {
      if (entry.path().filename().string().find(part) == std::string::npos) continue;
      if (found.empty() || entry.file_size() > fs::file_size(found)) found = entry;
    }
    return found;
  }

  static void FlipByte(const fs::path& file, std::size_t place) {
    std::string bytes = ReadFile(file);
    bytes.at(place) ^= 0x55;
    std::ofstream(file) << bytes;
  }

  void ExpectFolderRefused(const std::string& why) const {
    const auto before = Files();
    const Finished finished =
        Serve({"--listen", UniqueAddress(), "--data-dir", server_.data_dir()});
    EXPECT_EQ(finished.exit_code, 1);
    EXPECT_THAT(finished.err, testing::AllOf(HasSubstr(why), HasSubstr(server_.data_dir())));
    EXPECT_TRUE(Files() == before);
  }
};

TEST_F(LifecycleTest, StopsCleanlyOnSigtermWithStreamsOpen) {
  client_.ResolveMany("big", 30, std::string(1 << 20, 'x'));
  Ctl({"create", "a"});
  const Process wait = server_.StartCtl({"wait", "a"});
  const auto reading = client_.Watch({});
  // On the same connection, the other watch's end could be held up behind these unread values.
  StockClient other(server_.address());
  const auto stuck = other.Watch(Text<v1::WatchRequest>("after_revision: 0"));
  ASSERT_TRUE(AwaitOpen(1, 3));
  EXPECT_EQ(server_.Stop(), 0) << server_.log();
  EXPECT_EQ(reading.Read(1).size(), 0);
  EXPECT_THAT(FromGrpc(reading.reader->Finish()), FailsWith(StatusCode::kUnavailable, "stopping"));
  Restart();
  Ctl({"resolve", "a", "later"});
  EXPECT_EQ(wait.Finish().out, "later");
}

TEST_F(LifecycleTest, ATakenPortIsRefusedBeforeAnyDataIsMade) {
  const TempFolder folder;
  const Finished second = Serve({"--listen", server_.address(), "--data-dir", folder.PathOf("d")});
  EXPECT_EQ(second.exit_code, 1);
  EXPECT_THAT(second.err, HasSubstr("already in use"));
  EXPECT_FALSE(fs::exists(folder.PathOf("d")));
}

TEST_F(LifecycleTest, AUnixSocketIsRefusedWhileLiveAndReusedAfterACrash) {
  const TempFolder folder;
  const std::string address = "unix:" + folder.PathOf("s");
  for (int run = 0; run < 2; ++run) {
    const Process first({kServerProgram},
                        {.env = {{"PROMISED_LISTEN", address}, {"PROMISED_IN_MEMORY", "1"}}});
    ASSERT_TRUE(first.AwaitError("listening on " + address));
    EXPECT_THAT(Serve({"--in-memory", "--listen", address}).err, HasSubstr("already in use"));
    EXPECT_EQ(StockClient(address).Status().store(), "memory");
  }
}

TEST_F(LifecycleTest, BadFlagsAreNamed) {
  const std::map<std::vector<std::string>, std::string> cases = {
      {{"--retention", "30"}, "30s"},
      {{"--retention", "10ms"}, "from 1s"},
      {{"--max-pending", "-1"}, "--max-pending"},
      {{"--in-memory", "--data-dir", "d"}, "one store"},
      {{"--in-memory", "--listen", "7411"}, "127.0.0.1:7411"},
      {{"--in-memory", "--listen", "0.0.0.0:0"}, "--insecure"},
      {{"--lisen"}, "--lisen"}};
  for (const auto& [flags, text] : cases) {
    const Finished finished = Serve(flags);
    EXPECT_EQ(finished.exit_code, 2) << text;
    EXPECT_THAT(finished.err, HasSubstr(text));
  }
}

class DataFolderTest : public LifecycleTest {
 protected:
  DataFolderTest() {
    for (int i = 0; i < 20; ++i) client_.ResolveMany(absl::StrCat(i, "/"), 100);
  }
};

TEST_F(DataFolderTest, LockedByAnotherServer) { ExpectFolderRefused("locked"); }

TEST_F(DataFolderTest, OfANewerFormat) {
  server_.Stop();
  std::ofstream(FileNamed("FORMAT")) << "promised data format 4\n";
  ExpectFolderRefused("format 4");
}

TEST_F(DataFolderTest, HoldingSomethingElse) {
  server_.Stop();
  fs::remove(FileNamed("FORMAT"));
  ExpectFolderRefused("not promised's");
}

TEST_F(DataFolderTest, WithAFileMissing) {
  server_.Stop();
  const TempFolder aside;
  for (const char* name : {"CURRENT", "MANIFEST", ".sst"}) {
    SCOPED_TRACE(name);
    const fs::path file = FileNamed(name);
    fs::rename(file, aside.PathOf("file"));
    ExpectFolderRefused("damaged");
    fs::rename(aside.PathOf("file"), file);
  }
  Restart();
  EXPECT_EQ(client_.Status().revision(), 2'000);
}

TEST_F(DataFolderTest, WithItsLogMissingAfterACrash) {
  server_.Kill();
  fs::remove(FileNamed(".log"));
  ExpectFolderRefused("damaged");
}

TEST_F(DataFolderTest, WithADamagedLog) {
  server_.Kill();
  FlipByte(FileNamed(".log"), 20'000);
  ExpectFolderRefused("damaged");
}

TEST_F(DataFolderTest, WithADamagedManifest) {
  server_.Stop();
  FlipByte(FileNamed("MANIFEST"), 20);
  ExpectFolderRefused("damaged");
}

}  // namespace
}  // namespace promised::test
