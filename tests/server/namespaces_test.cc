// A store with many namespaces, of which few are in use.

#include "tests/server/service_fixture.h"

namespace promised::test {
namespace {

class NamespacesTest : public ServiceTest {
 protected:
  static constexpr int kMany = 1'200;

  // `fields` are those of the operation, less its namespace.
  void InEach(const std::string& operation, const std::string& fields) {
    for (int i = 0; i < kMany; ++i) {
      Do(absl::StrCat(operation, " { namespace: 'n", i, "' ", fields, " }"));
    }
  }

  int Count(bool (*holds)(const engine::Header&)) {
    int count = 0;
    EXPECT_TRUE(memory_
                    ->ForEachNamespace([&](const server::StoredNamespace& stored) {
                      count += holds(stored.header) ? 1 : 0;
                      return absl::OkStatus();
                    })
                    .ok());
    return count;
  }

  // That server sweeps after a second, and ends after two.
  void OnAnotherServer(const v1::Operation& operation) {
    server::Context context(*memory_, scheduler_, scheduler_, {.retention = seconds(1)}, metrics_);
    server::Service other(context);
    ASSERT_TRUE(other.Start().ok());
    other.Run(caller_, operation, [](const auto&) {});
    scheduler_.Advance(seconds(2));
    scheduler_.Clear();
  }

  std::string Scrape() { return service_->MetricsText(caller_, true).value(); }
};

TEST_F(NamespacesTest, IdleOnesLeaveMemoryAndAreStillSwept) {
  options_.retention = std::chrono::minutes(3);
  Restart();
  InEach("resolve", "id: 'a' create_missing: true");
  Do("timer { namespace: 'n999' id: 't' after { seconds: 100 } }");
  scheduler_.Advance(seconds(70));
  EXPECT_THAT(Scrape(), HasSubstr("\npromised_loaded_namespaces 51\n"));
  EXPECT_THAT(Scrape(), HasSubstr(R"x({namespace="(other)",outcome="fulfilled"} 1150)x"));

  store_.reads = 0;
  Restart();
  scheduler_.Advance(seconds(70));
  EXPECT_LT(store_.reads, 60);
  EXPECT_EQ(Count([](const auto& header) { return header.pending > 0; }), 0);
  scheduler_.Advance(seconds(50));
  EXPECT_EQ(Count([](const auto& header) { return header.swept == 1; }), kMany);
}

TEST_F(NamespacesTest, AllShareOneBackOffThroughAnOutage) {
  InEach("timer", "id: 't' after { seconds: 1 }");
  store_.down = true;
  scheduler_.Advance(seconds(2));
  store_.reads = 0;
  scheduler_.Advance(seconds(10));
  EXPECT_LE(store_.reads, 50);
  store_.down = false;
  scheduler_.Advance(seconds(1));
  EXPECT_EQ(Count([](const auto& header) { return header.revision == 1; }), kMany);
}

TEST_F(NamespacesTest, OneThatAnotherServerMadeIsTriedAgainIfItsFirstLoadFails) {
  scheduler_.RunUntilIdle();
  OnAnotherServer(Text<v1::Operation>("timer { id: 't' after { seconds: 5 } }"));
  store_.down = true;
  store_.listener->OnCommit("default", 1);
  scheduler_.Advance(seconds(1));
  store_.down = false;
  scheduler_.Advance(seconds(5));
  EXPECT_EQ(memory_->Read("default").value()->header().revision, 1);
}

TEST_F(NamespacesTest, OneThatMustBeLoadedAfreshIsLoadedWithoutItsLock) {
  Create("mine");
  OnAnotherServer(Resolving("swept", "v"));
  store_.reads = 0;
  std::vector<int> reads_before_lock;
  store_.before_begin = [&] {
    reads_before_lock.push_back(store_.reads);
    return absl::OkStatus();
  };
  EXPECT_EQ(Do("resolve { id: 'mine' }").promise().revision(), 2);
  EXPECT_THAT(reads_before_lock, ElementsAre(0, 1));
}

}  // namespace
}  // namespace promised::test
