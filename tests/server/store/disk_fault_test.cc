#include <map>
#include <random>

#include "server/store/rocksdb/rocksdb_store.h"
#include "tests/harness/temp_folder.h"
#include "tests/server/service_fixture.h"
#include "tests/server/store/faulty_disk.h"

namespace promised::test {
namespace {

// The service on RocksDB, on a disk that fails.
class DiskFaultTest : public testing::Test {
 protected:
  DiskFaultTest() { Start(); }
  ~DiskFaultTest() override { scheduler_.Clear(); }

  void Start() {
    store_ = server::OpenRocksDbStore(
                 folder_.PathOf("data"), [this] { return scheduler_.Now(); }, env_.get())
                 .value();
    context_ =
        std::make_unique<server::Context>(*store_, scheduler_, scheduler_, server::Options());
    service_ = std::make_unique<server::Service>(*context_);
    ASSERT_EQ(service_->Start(), absl::OkStatus());
  }

  void CutPower(std::uint64_t spared) {
    // Closing the store would otherwise flush it.
    disk_->full = true;
    scheduler_.Clear();
    service_.reset();
    store_.reset();
    disk_->DropUnsynced(spared);
    disk_->full = false;
    Start();
  }

  absl::StatusOr<v1::Answer> Try(const std::string& operation) {
    Slot<v1::Answer> slot;
    service_->Run(Text<v1::Operation>(operation), slot.reply());
    scheduler_.RunUntilIdle();
    return *slot;
  }

  TempFolder folder_;
  ManualScheduler scheduler_;
  const std::shared_ptr<FaultyDisk> disk_ = std::make_shared<FaultyDisk>();
  const std::unique_ptr<rocksdb::Env> env_ = rocksdb::NewCompositeEnv(disk_);
  std::unique_ptr<server::Store> store_;
  std::unique_ptr<server::Context> context_;
  std::unique_ptr<server::Service> service_;
};

TEST_F(DiskFaultTest, DroppingAllThatWasNotSyncedLosesNoAcknowledgedWrite) {
  std::mt19937 random(3);
  std::map<std::string, std::string> acknowledged;
  for (int cut = 0; cut < 8; ++cut) {
    for (auto writes = 1 + random() % 600; writes > 0; --writes) {
      const std::string id = absl::StrCat("id: 'p", random() % 1'500, "'");
      const std::string value(random() % 2 == 0 ? 9 : 3'000, 'v');
      const v1::Answer answer =
          Try(random() % 2 == 0 ? "create { " + id + " }"
                                : absl::StrCat("resolve { create_missing: true value { text: '",
                                               value, "' } ", id, " }"))
              .value();
      acknowledged[id] = answer.promise().SerializeAsString();
    }
    CutPower(cut % 2 == 0 ? 0 : random() % 100);
    for (const auto& [id, promise] : acknowledged) {
      const absl::StatusOr<v1::Answer> read = Try("get { " + id + " }");
      ASSERT_TRUE(read.ok() && read->promise().SerializeAsString() == promise) << id;
    }
  }
}

TEST_F(DiskFaultTest, OnAFullDiskWritesFailClearlyUntilThereIsRoom) {
  ASSERT_TRUE(Try("create { id: 'a' }").ok());
  disk_->full = true;
  for (int i = 0; i < 3; ++i) {
    EXPECT_THAT(Try("resolve { id: 'a' }"), FailsWith(StatusCode::kUnavailable, "No space left"));
    scheduler_.Advance(seconds(1));
  }
  disk_->full = false;
  scheduler_.Advance(seconds(1));
  EXPECT_EQ(Try("reject { id: 'a' }").value().result(), v1::WRITE_RESULT_APPLIED);
  CutPower(0);
  EXPECT_EQ(Try("get { id: 'a' }").value().promise().state(), v1::STATE_REJECTED);
}

}  // namespace
}  // namespace promised::test
