#include "proto/rules/duration.h"

#include <google/protobuf/duration.pb.h>
#include <google/protobuf/timestamp.pb.h>

#include "tests/proto/status_matchers.h"

namespace promised::api {
namespace {

using test::IsInvalid;
using test::IsOk;

TEST(DurationTest, ReadsEveryUnitAndWritesItBack) {
  const std::pair<const char*, absl::Duration> cases[] = {
      {"0s", absl::ZeroDuration()},   {"5ns", absl::Nanoseconds(5)},
      {"7us", absl::Microseconds(7)}, {"250ms", absl::Milliseconds(250)},
      {"30s", absl::Seconds(30)},     {"1h30m", absl::Minutes(90)},
      {"7d", absl::Hours(7 * 24)}};
  for (const auto& [text, duration] : cases) {
    EXPECT_EQ(api::ParseDuration(text).value(), duration);
    EXPECT_EQ(api::FormatDuration(duration), text);
  }
  EXPECT_EQ(api::ParseDuration("1.5d").value(), absl::Hours(36));
}

TEST(DurationTest, RefusesWithTheSpellingToUse) {
  EXPECT_THAT(api::ParseDuration("30"), IsInvalid("add a unit, as in 30s"));
  EXPECT_THAT(api::ParseDuration("0"), IsInvalid("add a unit"));
  EXPECT_THAT(api::ParseDuration("-1s"), IsInvalid("cannot be negative"));
  for (const char* text : {"", "s", "1h30", "1 h", "1w", "1S", "1.2.3s", "inf", "1e3s"}) {
    EXPECT_THAT(api::ParseDuration(text), IsInvalid("write it as in 250ms")) << text;
  }
}

TEST(DurationTest, IsLimitedToAThousandYears) {
  EXPECT_THAT(api::ParseDuration("365000d"), IsOk());
  EXPECT_THAT(api::ParseDuration("365000d1ns"), IsInvalid("the limit is 365000d"));
  EXPECT_THAT(api::ParseDuration("99999999999999999999999d"), IsInvalid("is not a duration"));
}

TEST(DurationTest, ReadsTimesInAnyZoneAndWritesThemInUtc) {
  for (const char* text :
       {"2030-01-31T09:00:00.5Z", "2030-01-31T11:00:00.5+02:00", "2030-01-31 09:00:00.500+00:00"}) {
    EXPECT_EQ(api::FormatTime(api::ParseTime(text).value()), "2030-01-31T09:00:00.5Z");
  }
}

TEST(DurationTest, RefusesATimeWithNoZoneOrNoMeaning) {
  EXPECT_THAT(api::ParseTime("2030-01-31T09:00:00"), IsInvalid(R"("2030-01-31T09:00:00Z")"));
  for (const char* text :
       {"", "tomorrow", "1700000000", "2030-02-30T00:00:00Z", "infinite-future"}) {
    EXPECT_THAT(api::ParseTime(text), IsInvalid("is not a time")) << text;
  }
}

TEST(DurationTest, MessagesKeepSignAndNanoseconds) {
  for (const absl::Duration duration :
       {absl::Nanoseconds(1'500'000'001), absl::Milliseconds(-1500)}) {
    EXPECT_EQ(FromMessage(ToMessage(duration)), duration);
    EXPECT_EQ(FromMessage(ToMessage(absl::UnixEpoch() + duration)), absl::UnixEpoch() + duration);
  }
}

}  // namespace
}  // namespace promised::api
