// A commit that is written in pieces, on a disk whose power is cut.

#include <algorithm>

#include "server/store/rocksdb/rocksdb_store.h"
#include "tests/harness/temp_folder.h"
#include "tests/server/service_fixture.h"
#include "tests/simulation/faulty_disk.h"

namespace promised::test {
namespace {

// It is their tags that make a commit of so few promises large.
constexpr std::size_t kPromises = 6'000;
constexpr int kTags = 8;
constexpr std::size_t kPromisesInBatch = 1'000;

class LargeCommits {
 public:
  // Counts of pending and of settled promises.
  using Counts = std::pair<std::size_t, std::size_t>;

  explicit LargeCommits(const std::filesystem::path& folder, rocksdb::Env* env = nullptr)
      : store_(server::OpenRocksDbStore(folder, [this] { return scheduler_.Now(); }, env).value()) {
    EXPECT_EQ(service_.Start(), absl::OkStatus());
  }
  ~LargeCommits() { scheduler_.Clear(); }

  absl::Status Run(const std::string& operation) {
    Slot<v1::Answer> slot;
    service_.Run(server::Grant::Everything(), Text<v1::Operation>(operation), slot.reply());
    scheduler_.RunUntilIdle();
    return (*slot).status();
  }

  void CreateFamily() {
    ASSERT_EQ(Run("create { id: 'root' }"), absl::OkStatus());
    for (std::size_t number = 1; number < kPromises;) {
      v1::BatchRequest batch;
      for (std::size_t i = 0; i < kPromisesInBatch && number < kPromises; ++i) {
        v1::CreateRequest& create = *batch.add_operations()->mutable_create();
        create.set_id(absl::StrCat(number++));
        create.set_parent("root");
        for (int tag = 0; tag < kTags; ++tag) {
          (*create.mutable_tags())[absl::StrCat("tag", tag)] = create.id();
        }
      }
      Slot<v1::BatchResponse> slot;
      service_.Batch(server::Grant::Everything(), std::move(batch), slot.reply());
      scheduler_.RunUntilIdle();
      ASSERT_EQ((*slot).status(), absl::OkStatus());
    }
  }

  // Every table must agree.
  Counts Count() {
    const auto snapshot = store_->Read("default").value();
    const std::size_t pending = snapshot->ScanPending("", "", SIZE_MAX).value().size();
    const std::size_t settled = snapshot->ScanHistory(0, SIZE_MAX).value().size();
    const engine::Header& header = snapshot->header();
    EXPECT_EQ(Counts(header.pending, header.revision - header.dropped), Counts(pending, settled));
    EXPECT_EQ(snapshot->ScanSettled("", "", SIZE_MAX).value().size(), settled);
    const std::string_view root = "root";
    EXPECT_EQ(snapshot->FindChildren({&root, 1}).value().size(), settled > 0 ? settled - 1 : 0);
    return {pending, settled};
  }

 private:
  ManualScheduler scheduler_;
  const std::unique_ptr<server::Store> store_;
  server::Metrics metrics_;
  server::Context context_{*store_, scheduler_, scheduler_, {}, metrics_};
  server::Service service_{context_};
};

class LargeCommitTest : public testing::Test {
 protected:
  using Counts = LargeCommits::Counts;

  LargeCommitTest() {
    LargeCommits(folder_.path()).CreateFamily();
    disk_ = std::make_shared<FaultyDisk>(folder_.path());
    env_ = rocksdb::NewCompositeEnv(disk_);
    server_.emplace(folder_.path(), env_.get());
  }

  // Runs `operation`, and gives the moment before each sync of the log, and then the last moment.
  // The first half of those syncs store copies. Flushes come at any time, so they are not counted.
  std::vector<FaultyDisk::Moment> MomentsOf(const std::string& operation) {
    const std::size_t first = disk_->moments().size();
    EXPECT_EQ(server_->Run(operation), absl::OkStatus());
    const std::vector<FaultyDisk::Moment> all = disk_->moments();
    std::vector<FaultyDisk::Moment> chosen;
    for (std::size_t i = first; i < all.size(); ++i) {
      const FaultyDisk::Listing& before = all[i - 1].files;
      if (std::ranges::any_of(all[i].files, [&](const auto& named) {
            const auto& [name, file] = named;
            return name.ends_with(".log") && before.contains(name) &&
                   before.at(name).synced < file.synced;
          })) {
        chosen.push_back(all[i - 1]);
      }
    }
    chosen.push_back(all.back());
    return chosen;
  }

  // Cuts the power at moments all through `operation`, and at the last.
  void ExpectAllOrNothing(const std::string& operation, Counts before, Counts after) {
    const std::vector<FaultyDisk::Moment> moments = MomentsOf(operation);
    ASSERT_GT(moments.size(), 20) << "it was written in pieces";
    EXPECT_EQ(server_->Count(), after);
    constexpr std::size_t kCuts = 6;
    std::vector<Counts> found;
    Dice dice(5);
    for (std::size_t cut = 1; cut <= kCuts; ++cut) {
      const TempFolder remains;
      disk_->WriteRemains(moments[(moments.size() - 1) * cut / kCuts], remains.path(),
                          cut % 2 == 0 ? nullptr : &dice);
      found.push_back(LargeCommits(remains.path()).Count());
    }
    EXPECT_THAT(found, testing::Each(testing::AnyOf(before, after)));
    EXPECT_EQ(found.front(), before);
    EXPECT_EQ(found[kCuts - 2], after) << "a start finishes what has its mark";
    EXPECT_EQ(found.back(), after);
  }

  const TempFolder folder_;
  std::shared_ptr<FaultyDisk> disk_;
  std::unique_ptr<rocksdb::Env> env_;
  std::optional<LargeCommits> server_;
};

TEST_F(LargeCommitTest, ACancelIsAllOrNothingWheneverThePowerIsCut) {
  ExpectAllOrNothing("cancel { id: 'root' }", {kPromises, 0}, {0, kPromises});
}

TEST_F(LargeCommitTest, ADeletionIsAllOrNothingWheneverThePowerIsCut) {
  ASSERT_EQ(server_->Run("cancel { id: 'root' }"), absl::OkStatus());
  ExpectAllOrNothing("delete { selector { ids: 'root' } }", {0, kPromises}, {0, 0});
}

TEST_F(LargeCommitTest, AStartThatHasNoRoomToFinishOneSaysSoAndLosesNothing) {
  const std::vector<FaultyDisk::Moment> moments = MomentsOf("cancel { id: 'root' }");
  const TempFolder remains;
  disk_->WriteRemains(moments[moments.size() * 3 / 4], remains.path(), nullptr);
  const auto full = std::make_shared<FaultyDisk>(remains.path());
  full->SetNoRoom({.appends = true, .suffix = ".log"});
  const std::unique_ptr<rocksdb::Env> env = rocksdb::NewCompositeEnv(full);
  EXPECT_THAT(server::OpenRocksDbStore(
                  remains.path(), [] { return kStartOfTest; }, env.get())
                  .status()
                  .ToString(),
              testing::AllOf(HasSubstr("MiB free"), HasSubstr("No space left on device")));
  EXPECT_EQ(LargeCommits(remains.path()).Count(), Counts(0, kPromises));
}

}  // namespace
}  // namespace promised::test
