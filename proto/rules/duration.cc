#include "proto/rules/duration.h"

#include <google/protobuf/duration.pb.h>
#include <google/protobuf/timestamp.pb.h>

#include <algorithm>
#include <array>
#include <cstdint>

#include "absl/strings/str_cat.h"
#include "proto/rules/limits.h"
#include "proto/text/text.h"

namespace promised::api {
namespace {

struct Unit {
  const char* name;
  absl::Duration length;
};

constexpr absl::Duration kDay = absl::Hours(24);
constexpr std::array<Unit, 7> kUnits = {{{"d", kDay},
                                         {"h", absl::Hours(1)},
                                         {"m", absl::Minutes(1)},
                                         {"s", absl::Seconds(1)},
                                         {"ms", absl::Milliseconds(1)},
                                         {"us", absl::Microseconds(1)},
                                         {"ns", absl::Nanoseconds(1)}}};
constexpr std::string_view kNumberCharacters = "0123456789.";

std::string_view TakePrefix(std::string_view& text, std::size_t size) {
  const std::string_view prefix = text.substr(0, size);
  text.remove_prefix(prefix.size());
  return prefix;
}

}  // namespace

absl::StatusOr<absl::Duration> ParseDuration(std::string_view text) {
  const auto refuse = [text](const std::string& advice) {
    return absl::InvalidArgumentError(absl::StrCat(Quote(text), " is not a duration: ", advice));
  };
  if (text.starts_with('-')) return refuse("it cannot be negative; write it as in 30s");
  absl::Duration total;
  std::string_view rest = text;
  do {
    const std::string number(TakePrefix(rest, rest.find_first_not_of(kNumberCharacters)));
    const std::string_view name = TakePrefix(rest, rest.find_first_of(kNumberCharacters));
    // abseil knows no days, so it reads only the number, as a count of hours.
    absl::Duration hours;
    const bool is_number = absl::ParseDuration(number + "h", &hours);
    if (is_number && number == text) {
      return refuse(
          absl::StrCat("add a unit, as in ", number, "s, ", number, "m or ", number, "h"));
    }
    const auto* unit = std::ranges::find(kUnits, name, &Unit::name);
    if (!is_number || unit == kUnits.end()) return refuse("write it as in 250ms, 30s, 1h30m or 7d");
    total += unit->length == kDay ? hours * 24 : hours / (absl::Hours(1) / unit->length);
  } while (!rest.empty());
  if (total > kMaxDurationDays * kDay) {
    return refuse(absl::StrCat("the limit is ", kMaxDurationDays, "d"));
  }
  // abseil also counts quarters of a nanosecond, which no message can hold.
  return absl::Ceil(total, absl::Nanoseconds(1));
}

std::string FormatDuration(absl::Duration duration) {
  std::string text;
  for (const Unit& unit : kUnits) {
    const std::int64_t count = absl::IDivDuration(duration, unit.length, &duration);
    if (count != 0) absl::StrAppend(&text, count, unit.name);
  }
  return text.empty() ? "0s" : text;
}

absl::StatusOr<absl::Time> ParseTime(std::string_view text) {
  std::string spelled(text);
  constexpr std::size_t kDateBytes = 10;
  // RFC 3339 allows a space here, and `date --rfc-3339` writes one.
  if (spelled.size() > kDateBytes && spelled[kDateBytes] == ' ') spelled[kDateBytes] = 'T';
  absl::Time time;
  if (absl::ParseTime(absl::RFC3339_full, spelled, &time, nullptr) &&
      time != absl::InfiniteFuture() && time != absl::InfinitePast()) {
    return time;
  }
  if (absl::ParseTime(absl::RFC3339_full, spelled + "Z", &time, nullptr)) {
    return absl::InvalidArgumentError(absl::StrCat(Quote(text), " has no time zone: write ",
                                                   Quote(spelled + "Z"),
                                                   " for UTC, or add an offset such as +02:00"));
  }
  return absl::InvalidArgumentError(
      absl::StrCat(Quote(text), " is not a time: write it as in 2030-01-31T09:00:00Z"));
}

absl::StatusOr<absl::Time> ParseTimeOrAge(std::string_view text, absl::Time now) {
  // A date has a hyphen after its year, and a duration has none.
  if (text.find('-', 1) != std::string_view::npos) return ParseTime(text);
  const absl::StatusOr<absl::Duration> age = ParseDuration(text);
  if (!age.ok()) return age.status();
  return std::max(now - *age, absl::UnixEpoch());
}

std::string FormatTime(absl::Time time) {
  return absl::FormatTime("%E4Y-%m-%dT%H:%M:%E*SZ", time, absl::UTCTimeZone());
}

google::protobuf::Duration ToMessage(absl::Duration duration) {
  const timespec parts = absl::ToTimespec(absl::AbsDuration(duration));
  const int sign = duration < absl::ZeroDuration() ? -1 : 1;
  google::protobuf::Duration message;
  message.set_seconds(sign * parts.tv_sec);
  message.set_nanos(sign * static_cast<std::int32_t>(parts.tv_nsec));
  return message;
}

google::protobuf::Timestamp ToMessage(absl::Time time) {
  const timespec parts = absl::ToTimespec(time);
  google::protobuf::Timestamp message;
  message.set_seconds(parts.tv_sec);
  message.set_nanos(static_cast<std::int32_t>(parts.tv_nsec));
  return message;
}

absl::Duration FromMessage(const google::protobuf::Duration& duration) {
  return absl::Seconds(duration.seconds()) + absl::Nanoseconds(duration.nanos());
}

absl::Time FromMessage(const google::protobuf::Timestamp& time) {
  return absl::FromUnixSeconds(time.seconds()) + absl::Nanoseconds(time.nanos());
}

std::chrono::microseconds ToMicros(const google::protobuf::Duration& duration) {
  return std::chrono::seconds(duration.seconds()) +
         std::chrono::ceil<std::chrono::microseconds>(std::chrono::nanoseconds(duration.nanos()));
}

std::chrono::sys_time<std::chrono::microseconds> ToMicros(const google::protobuf::Timestamp& time) {
  return std::chrono::sys_seconds(std::chrono::seconds(time.seconds())) +
         std::chrono::microseconds(time.nanos() / 1000);
}

}  // namespace promised::api
