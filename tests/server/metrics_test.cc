#include <algorithm>

#include "tests/server/service_fixture.h"

namespace promised::test {
namespace {

class MetricsTest : public ServiceTest {
 protected:
  std::string Scrape() { return service_->MetricsText(caller_, true).value(); }

  double ValueOf(const std::string& series) {
    const std::string text = Scrape();
    const std::size_t at = text.find("\npromised_" + series + " ");
    if (at == std::string::npos) return -1;
    return std::stod(text.substr(text.find(' ', at)));
  }
};

TEST_F(MetricsTest, TheOldestAgeFollowsThePendingPromisesThroughARestart) {
  const std::string age = R"(oldest_pending_age_seconds{namespace="default"})";
  Create("z");
  scheduler_.Advance(seconds(100));
  Create("a");
  scheduler_.Advance(seconds(20));
  Restart();
  EXPECT_EQ(ValueOf(age), 120);
  EXPECT_EQ(ValueOf(R"(pending{namespace="default"})"), 2);
  Resolve("z");
  EXPECT_EQ(ValueOf(age), 20);
  Resolve("a");
  EXPECT_EQ(ValueOf(age), 0);
}

TEST_F(MetricsTest, OutcomesCallsAndRefusalsAreCounted) {
  Do("create { id: 'late' timeout { seconds: 1 } }");
  Resolve("a");
  Resolve("a");
  EXPECT_FALSE(Try("get {}").ok());
  scheduler_.Advance(seconds(2));
  store_.down = true;
  EXPECT_EQ(ValueOf(R"(settlements_total{namespace="default",outcome="fulfilled"})"), 1);
  EXPECT_EQ(ValueOf(R"(settlements_total{namespace="default",outcome="rejected",cause="timeout"})"),
            1);
  EXPECT_EQ(
      ValueOf(R"(settlements_total{namespace="default",outcome="rejected",cause="rejected"})"), 0);
  EXPECT_EQ(ValueOf(R"(call_duration_seconds_count{call="Resolve"})"), 2);
  EXPECT_EQ(ValueOf(R"(refusals_total{code="INVALID_ARGUMENT"})"), 1);
  EXPECT_EQ(ValueOf("commit_duration_seconds_count"), store_.commits);
}

TEST_F(MetricsTest, NoNumberOfNamespacesOrQueuesAddsSeries) {
  const auto submit = [&](int from, int to) {
    for (int i = from; i < to; ++i) {
      Do(absl::StrCat("step { kind: KIND_SUBMIT queue: 'q", 100 + i, "' }"));
      Do(absl::StrCat("step { kind: KIND_SUBMIT queue: 'q' namespace: 'n", i, "' }"));
    }
    return std::ranges::count(Scrape(), '\n');
  };
  const auto lines = submit(0, 60);
  EXPECT_EQ(submit(60, 120), lines);
  EXPECT_EQ(ValueOf(R"(tasks{namespace="default",queue="q100",stage="queued"})"), 1);
  EXPECT_EQ(ValueOf(R"x(tasks{namespace="default",queue="(other)",stage="queued"})x"), 100);
  EXPECT_EQ(ValueOf(R"x(pending{namespace="(other)"})x"), 71);
}

}  // namespace
}  // namespace promised::test
