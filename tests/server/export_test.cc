#include "server/backup/import.h"
#include "tests/harness/temp_folder.h"
#include "tests/server/service_fixture.h"

namespace promised::test {
namespace {

class ExportTest : public ServiceTest {
 protected:
  std::string ExportToFile() {
    Reader<v1::ExportResponse> reader(scheduler_, service_->Export(caller_, {}).value());
    std::string bytes;
    for (const v1::ExportResponse& response : reader.Read()) bytes += response.data();
    EXPECT_EQ(reader.end, absl::OkStatus());
    return folder_.Write("export", bytes);
  }

  // Starts a server on the copy, and gives it time to sweep.
  absl::Status ServeCopy() {
    Crash();
    server::Context context{*copy_, scheduler_, scheduler_, options_, metrics_};
    server::Service service(context);
    absl::Status status = service.Start();
    scheduler_.Advance(options_.retention * 2);
    scheduler_.Clear();
    return status;
  }

  TempFolder folder_;
  const std::unique_ptr<server::Store> copy_ =
      server::MakeMemoryStore([this] { return scheduler_.Now(); });
};

TEST_F(ExportTest, RetentionCarriesOnInTheCopyAsItWouldHave) {
  ResolveMany("gone", 3'000);
  Resolve("held", std::string(5'000, 'x'));
  Resolve("released");
  Join(v1::KIND_ALL, "pending", {"held", "never"});
  Join(v1::KIND_ALL, "cancelled", {"released", "never"});
  scheduler_.Advance(options_.retention + seconds(1));
  Do("cancel { id: 'cancelled' }");
  ASSERT_EQ(server::ImportInto(*copy_, ExportToFile(), 0), absl::OkStatus());
  ASSERT_EQ(ServeCopy(), absl::OkStatus());
  const server::Records kept = copy_->Read("default").value()->ScanHistory(0, 9).value();
  ASSERT_EQ(kept.size(), 1);
  EXPECT_EQ(kept[0].settlement->revision, 3'001);
}

TEST_F(ExportTest, TheCopyHasParentsSuspensionsAndQueueSettings) {
  Resolve("before");
  Do("delete_namespace { name: 'default' }");
  Submit("run");
  Child("run/a", "run");
  Resolve("run/a");
  Child("run/b", "run");
  Complete(Lease().task(), "suspend { ids: 'run/b' }");
  Do("configure_queue { queue: 'q' concurrency: 3 }");
  ASSERT_EQ(server::ImportInto(*copy_, ExportToFile(), 0), absl::OkStatus());
  Crash();
  context_ = std::make_unique<server::Context>(*copy_, scheduler_, scheduler_, options_, metrics_);
  service_ = std::make_unique<server::Service>(*context_);
  ASSERT_EQ(service_->Start(), absl::OkStatus());
  EXPECT_THAT(ListAll("parent: 'run'"), ElementsAre("run/a", "run/b"));
  EXPECT_EQ(Status().queues(0).concurrency(), 3);
  Resolve("run/b");
  EXPECT_EQ(Standing("run"), "queued");
  EXPECT_EQ(Affects("delete_namespace { name: 'default' dry_run: true }"), "3");
  Crash();
}

TEST_F(ExportTest, AnImportThatStoppedHalfwayIsNeverServed) {
  ResolveMany("a", 5'000);
  FaultyStore failing(*copy_);
  failing.next_commit = [&] { return failing.commits == 1 ? Fault::kLost : Fault::kNone; };
  EXPECT_FALSE(server::ImportInto(failing, ExportToFile(), 0).ok());
  EXPECT_THAT(ServeCopy(), FailsWith(StatusCode::kFailedPrecondition, "import"));
}

TEST_F(ExportTest, APausedOneLetsGoOfAStoreThatHasFailed) {
  Resolve("a");
  const auto paused = service_->Export(caller_, {}).value();
  paused->Next([](const auto& first) { EXPECT_TRUE(first.ok()); });
  scheduler_.RunUntilIdle();
  store_.down = true;
  scheduler_.Advance(seconds(1));
  EXPECT_EQ(context_->exports.used(), 0);
}

TEST_F(ExportTest, TwoRunAtOnceAndOneThatIsNotReadIsCutOff) {
  Resolve("a");
  const auto stalled = service_->Export(caller_, {}).value();
  const auto second = service_->Export(caller_, {}).value();
  EXPECT_THAT(service_->Export(caller_, {}),
              FailsWith(StatusCode::kResourceExhausted, "2 exports"));
  stalled->Next([](const auto& first) { EXPECT_TRUE(first.ok()); });
  scheduler_.Advance(seconds(60));
  EXPECT_TRUE(service_->Export(caller_, {}).ok());
}

}  // namespace
}  // namespace promised::test
