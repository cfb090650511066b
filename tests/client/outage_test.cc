#include <filesystem>
#include <future>

#include "tests/client/client_fixture.h"

namespace promised::test {
namespace {

class OutageTest : public ClientFixture {
 protected:
  OutageTest() : ClientFixture({.in_memory = false}) {}

  BlockingClient Impatient() const {
    return BlockingClient(OptionsFor({server_.address()}, absl::Milliseconds(50)));
  }
};

TEST_F(OutageTest, EveryCallFailsIfNoServerWasEverReached) {
  server_.Kill();
  const BlockingClient client = Impatient();
  const auto unreachable =
      FailsWith(StatusCode::kUnavailable, "cannot reach a server at " + server_.address());
  EXPECT_THAT(client.Create("a").status(), FailsWith(StatusCode::kUnavailable, "was not applied"));
  EXPECT_THAT(client.Get("a").status(), unreachable);
  EXPECT_THAT(client.Wait("a").status(), unreachable);
  EXPECT_THAT(client.Watch({}).status(), unreachable);
  EXPECT_THAT(client.Status().status(), unreachable);
}

TEST_F(OutageTest, AWriteAndAReadAreRetriedUntilTheServerIsBack) {
  server_.Kill();
  auto write = std::async(std::launch::async, [&] { return blocking_.Create("a"); });
  auto read = std::async(std::launch::async, [&] { return blocking_.Status(); });
  server_.Start();
  EXPECT_EQ(write.get().value().result, WriteResult::kApplied);
  EXPECT_EQ(read.get().value().store, "rocksdb");
}

TEST_F(OutageTest, AWaitAndAWatchOutlastAnOutageThatFailsAWrite) {
  const BlockingClient client = Impatient();
  ApplyAll({Operation::Create("a")});
  Watcher watcher = client.Watch({}).value();
  auto waiting = std::async(std::launch::async, [&] { return client.Wait("a"); });
  ASSERT_TRUE(ServerHoldsWaits(1));
  EXPECT_EQ(server_.Stop(), 0);
  EXPECT_EQ(client.Create("b").status().code(), StatusCode::kUnavailable);
  EXPECT_EQ(client.Wait("a", {.max_wait = absl::Milliseconds(100)}).status().code(),
            StatusCode::kUnavailable);
  server_.Start();
  Fulfil("a", "back");
  EXPECT_EQ(waiting.get().value().value().data(), "back");
  EXPECT_EQ(watcher.Next().value()->id(), "a");
}

TEST_F(OutageTest, PipelinedWritesKeepTheirOrderAndAWatchHasNoGapAcrossKills) {
  constexpr int kCount = 6000;
  const Ids ids = Numbered("p", kCount);
  std::vector<Operation> writes;
  for (const std::string& id : ids) {
    writes.push_back(Operation::Create(id));
    writes.push_back(Operation::Resolve(id, id));
  }
  Watcher watcher = blocking_.Watch({}).value();
  auto writing = std::async(std::launch::async, [&] { ApplyAll(writes); });
  for (int i = 0; i < kCount; ++i) {
    const Snapshot settled = *watcher.Next().value();
    ASSERT_EQ(settled.revision(), i + 1);
    ASSERT_EQ(settled.id(), ids[i]);
    if (i % 2000 != 0) continue;
    server_.Kill();
    server_.Start();
  }
  writing.get();
}

TEST_F(OutageTest, AWatchOnIdsResumesWithThoseThatAreLeft) {
  ApplyAll({Operation::Create("a"), Operation::Create("b")});
  Watcher watcher = blocking_.Watch({.ids = {"a", "b"}}).value();
  Fulfil("b");
  EXPECT_EQ(watcher.Next().value()->id(), "b");
  EXPECT_EQ(server_.Stop(), 0);
  server_.Start();
  Fulfil("a");
  EXPECT_EQ(watcher.Next().value()->id(), "a");
  EXPECT_FALSE(watcher.Next().value());
}

TEST_F(OutageTest, AFrozenServerIsNoticedAndAWatchResumesWithNoGap) {
  const BlockingClient client = Impatient();
  Watcher watcher = client.Watch({}).value();
  ASSERT_THAT(client.Resolve("a", {}, SettleOptions().CreateMissing()).status(), IsOk());
  server_.Freeze();
  // It is sent, and fails only once the connection that it shares with the watch is given up.
  EXPECT_THAT(client.Create("b").status(),
              FailsWith(StatusCode::kUnavailable, "may have been applied"));
  server_.Thaw();
  Fulfil("b");
  Fulfil("c");
  for (const char* id : {"a", "b", "c"}) EXPECT_EQ(watcher.Next().value()->id(), id);
}

TEST_F(OutageTest, EveryServerInTheListIsTriedHoweverShortTheTime) {
  const BlockingClient client(
      OptionsFor({UniqueAddress(), UniqueAddress(), server_.address()}, absl::ZeroDuration()));
  EXPECT_EQ(client.Create("a").value().result, WriteResult::kApplied);
}

// The spare starts from a copy of the first server's data, as if they shared a store.
TEST_F(OutageTest, WaitsAndWatchesFailOverFromAFrozenServer) {
  TestServer spare;
  spare.Stop();
  const BlockingClient client(OptionsFor({server_.address(), spare.address()}));
  Watcher watcher = client.Watch({}).value();
  ApplyAll({Operation::Create("b")});
  Fulfil("a");
  EXPECT_EQ(watcher.Next().value()->id(), "a");
  auto waiting = std::async(std::launch::async, [&] { return client.Wait("b"); });
  ASSERT_TRUE(ServerHoldsWaits(1));

  server_.Freeze();
  std::filesystem::remove_all(spare.data_dir());
  std::filesystem::copy(server_.data_dir(), spare.data_dir(),
                        std::filesystem::copy_options::recursive);
  spare.Start();
  ASSERT_EQ(spare.Ctl({"resolve", "b", "on the spare"}).exit_code, 0);
  EXPECT_EQ(waiting.get().value().value().data(), "on the spare");
  EXPECT_EQ(watcher.Next().value()->revision(), 2);
}

TEST(ServerLimitTest, AtItsStreamLimitAServerStillSettlesButRefusesWaits) {
  const TestServer server({.in_memory = true, .flags = {"--max-streams", "1"}});
  const BlockingClient client(OptionsFor({server.address()}));
  Watcher watcher = client.Watch({}).value();
  EXPECT_EQ(client.Watch({}).status().code(), StatusCode::kResourceExhausted);
  EXPECT_EQ(client.Create("a").value().result, WriteResult::kApplied);
  EXPECT_EQ(client.Resolve("a").value().result, WriteResult::kApplied);
  EXPECT_EQ(watcher.Next().value()->id(), "a");
  EXPECT_EQ(BlockingClient(OptionsFor({server.address()}))
                .Wait("b", {.allow_missing = true})
                .status()
                .code(),
            StatusCode::kResourceExhausted);
}

TEST(ServerLimitTest, AtItsPendingLimitAServerRefusesAtOnce) {
  const TestServer server({.in_memory = true, .flags = {"--max-pending", "1"}});
  const BlockingClient client(OptionsFor({server.address()}));
  EXPECT_THAT(client.Create("a").status(), IsOk());
  EXPECT_THAT(client.Create("b").status(),
              FailsWith(StatusCode::kResourceExhausted, "was not applied"));
  EXPECT_THAT(client.Resolve("a").status(), IsOk());
}

}  // namespace
}  // namespace promised::test
