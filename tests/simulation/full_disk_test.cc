#include <ostream>

#include "tests/simulation/disk_server.h"

namespace promised::test {
namespace {

struct FullDisk {
  const char* name;
  NoRoom no_room;
  // Large values reach the files that only a flush needs.
  std::size_t value_bytes = 100;

  friend void PrintTo(const FullDisk& disk, std::ostream* out) { *out << disk.name; }
};

class FullDiskTest : public testing::TestWithParam<FullDisk> {};

TEST_P(FullDiskTest, WritesFailClearlyUntilThereIsRoom) {
  const auto names_the_cause = FailsWith(StatusCode::kUnavailable, "No space left on device");
  DiskServer server(GetParam().value_bytes);
  ASSERT_EQ(server.Write(), absl::OkStatus());

  server.disk().SetNoRoom(GetParam().no_room);
  absl::Status status;
  while (status.ok() && server.acknowledged() < 4 * kLargeValuesPerFlush) status = server.Write();
  ASSERT_THAT(status, names_the_cause);
  const int refused = server.acknowledged() + 1;
  for (int i = 0; i < 3; ++i) {
    EXPECT_THAT(server.Write(), names_the_cause);
    EXPECT_FALSE(server.Read(refused).ok()) << "a write that is not durable is served";
    server.Advance(milliseconds(150));
  }

  server.disk().SetNoRoom({});
  server.Advance(seconds(1));
  ASSERT_EQ(server.ReadAllAcknowledged(), absl::OkStatus());
  // The refused write may have reached the log. If it is served now, it must last.
  const absl::StatusCode served = server.Read(refused).code();
  EXPECT_EQ(DiskServer(server, server.disk().moments().back(), nullptr).Read(refused).code(),
            served);

  ASSERT_EQ(server.Write(), absl::OkStatus());
  ASSERT_EQ(server.Write(), absl::OkStatus());
  EXPECT_EQ(DiskServer(server, server.disk().moments().back(), nullptr).ReadAllAcknowledged(),
            absl::OkStatus());
}

INSTANTIATE_TEST_SUITE_P(
    NoRoomFor, FullDiskTest,
    testing::Values(FullDisk{"Anything", {.appends = true, .syncs = true, .new_files = true}},
                    FullDisk{"Appends", {.appends = true}}, FullDisk{"Syncs", {.syncs = true}},
                    FullDisk{"NewFiles", {.new_files = true}, kLargeValue},
                    FullDisk{"AFlush", {.appends = true, .suffix = ".sst"}, kLargeValue}),
    testing::PrintToStringParamName());

}  // namespace
}  // namespace promised::test
