#include <algorithm>
#include <set>

#include "tests/harness/eventually.h"
#include "tests/simulation/disk_server.h"

namespace promised::test {
namespace {

void WriteSome(DiskServer& server, int count) {
  for (int i = 0; i < count; ++i) ASSERT_EQ(server.Write(), absl::OkStatus());
}

std::size_t CountFiles(const FaultyDisk::Moment& moment, const char* suffix) {
  return std::ranges::count_if(moment.files,
                               [&](const auto& file) { return file.first.ends_with(suffix); });
}

TEST(PowerCutTest, NoMomentFromStartToStopLosesAnAcknowledgedWrite) {
  DiskServer server(100);
  WriteSome(server, 8);
  server.Stop();
  const std::vector<FaultyDisk::Moment> moments = server.disk().moments();
  ASSERT_GT(CountFiles(moments.back(), ".sst"), 0) << "a stop flushes";
  for (std::size_t i = 0; i < moments.size(); ++i) {
    ASSERT_EQ(DiskServer(server, moments[i], nullptr).ReadAllAcknowledged(), absl::OkStatus())
        << "moment " << i;
  }
}

std::size_t CountSyncsOfTheLog(const std::vector<FaultyDisk::Moment>& moments) {
  std::set<std::pair<std::string, std::size_t>> synced;
  for (const FaultyDisk::Moment& moment : moments) {
    for (const auto& [name, file] : moment.files) {
      if (name.ends_with(".log")) synced.emplace(name, file.synced);
    }
  }
  return synced.size();
}

TEST(PowerCutTest, CommitsInFlightShareASyncAndNoMomentLosesAnAcknowledgedOne) {
  DiskServer server(20'000);
  const std::size_t before = CountSyncsOfTheLog(server.disk().moments());
  for (int round = 0; round < 18; ++round) ASSERT_EQ(server.WriteTogether(), absl::OkStatus());
  const std::vector<FaultyDisk::Moment> moments = server.disk().moments();
  EXPECT_EQ(CountSyncsOfTheLog(moments) - before, 18) << "for 36 commits";
  Dice dice(4);
  for (std::size_t i = 0; i < moments.size(); ++i) {
    DiskServer after(server, moments[i], i % 2 == 0 ? &dice : nullptr);
    ASSERT_EQ(after.ReadAllAcknowledged(), absl::OkStatus()) << "moment " << i;
  }
}

TEST(PowerCutTest, ATornLastRecordIsDroppedAndWritingGoesOn) {
  // A record spans several blocks of the log.
  DiskServer server(70'000);
  WriteSome(server, 10);
  Dice dice(1);
  int dropped = 0;
  for (const FaultyDisk::Moment& moment : server.disk().moments()) {
    if (std::ranges::none_of(moment.files, [](const auto& file) {
          return file.first.ends_with(".log") && file.second.written > file.second.synced;
        })) {
      continue;
    }
    DiskServer after(server, moment, &dice);
    ASSERT_EQ(after.ReadAllAcknowledged(), absl::OkStatus());
    if (absl::IsNotFound(after.Read(after.acknowledged() + 1))) ++dropped;
    WriteSome(after, 1);
    ASSERT_EQ(after.ReadAllAcknowledged(), absl::OkStatus());
  }
  EXPECT_GE(dropped, 5);
}

// Many of these cuts come during the recovery from the one before.
TEST(PowerCutTest, CutAfterCutAtRandomMomentsLosesNothing) {
  Dice dice(2);
  auto server = std::make_unique<DiskServer>(2'000);
  for (int cut = 0; cut < 60; ++cut) {
    WriteSome(*server, dice.Between(1, 20));
    if (dice.Percent(30)) server->Stop();
    const std::vector<FaultyDisk::Moment> moments = server->disk().moments();
    const FaultyDisk::Moment& moment = dice.Among(moments);
    server = std::make_unique<DiskServer>(*server, moment, cut % 2 == 0 ? &dice : nullptr);
    ASSERT_EQ(server->ReadAllAcknowledged(), absl::OkStatus()) << "cut " << cut;
  }
}

TEST(PowerCutTest, ACutDuringABackgroundFlushLosesNothing) {
  DiskServer server(kLargeValue);
  WriteSome(server, kLargeValuesPerFlush + 3);
  server.Stop();
  std::vector<FaultyDisk::Moment> moments = server.disk().moments();
  // From the switch to a second log on.
  moments.erase(moments.begin(), std::ranges::find_if(moments, [](const auto& moment) {
                  return moment.acknowledged > 0 && CountFiles(moment, ".log") > 1;
                }));
  ASSERT_FALSE(moments.empty());
  ASSERT_LT(moments.front().acknowledged, server.acknowledged());
  Dice dice(3);
  constexpr std::size_t kCuts = 8;
  for (std::size_t cut = 0; cut < kCuts; ++cut) {
    DiskServer after(server, moments[cut * moments.size() / kCuts], cut % 2 == 0 ? &dice : nullptr);
    ASSERT_EQ(after.ReadAllAcknowledged(), absl::OkStatus()) << "cut " << cut;
  }
}

// Names the oldest log that has writes. An older one is the empty log of the start before.
std::string FirstLogWithWrites(const FaultyDisk::Moment& moment) {
  for (const auto& [name, file] : moment.files_as_synced) {
    if (name.ends_with(".log") && file.synced > 0) return name;
  }
  return "";
}

TEST(PowerCutTest, AnOlderLogThatIsStillNeededIsMissed) {
  DiskServer server(kLargeValue);
  WriteSome(server, kLargeValuesPerFlush + 3);
  // RocksDB names a log in its manifest only once it has begun the next. Either the next write does
  // that before it returns, or the flush before it makes its table file.
  FaultyDisk::Moment moment;
  ASSERT_TRUE(Eventually([&] {
    moment = server.disk().moments().back();
    return CountFiles(moment, ".sst") > 0;
  }));
  ASSERT_EQ(DiskServer(server, moment, nullptr).ReadAllAcknowledged(), absl::OkStatus());
  // It stays needed after the flush, which leaves out the column families that are not full.
  const std::string older = FirstLogWithWrites(moment);
  ASSERT_EQ(moment.files_as_synced.erase(older), 1);
  EXPECT_THAT([&] { DiskServer(server, moment, nullptr).Stop(); },
              testing::ThrowsMessage<std::runtime_error>(
                  testing::AllOf(HasSubstr("is damaged"), HasSubstr(older))));
}

TEST(PowerCutTest, TheOnlyLogWithWritesIsMissedBesideAnEmptyOne) {
  DiskServer server(100);
  WriteSome(server, 3);
  FaultyDisk::Moment moment = server.disk().moments().back();
  ASSERT_EQ(moment.files_as_synced.erase(FirstLogWithWrites(moment)), 1);
  const TempFolder folder;
  server.disk().WriteRemains(moment, folder.path(), nullptr);
  for (const char* start : {"a start", "the start after a refusal"}) {
    EXPECT_THAT(
        server::OpenRocksDbStore(folder.path(), [] { return engine::Time(); }).status().ToString(),
        testing::AllOf(HasSubstr("is damaged"), HasSubstr("*.log, is missing")))
        << start;
  }
}

}  // namespace
}  // namespace promised::test
