#pragma once

// Durations and times as users write them in flags and files, and as messages hold them.

#include <chrono>
#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "absl/time/time.h"

namespace google::protobuf {
class Duration;
class Timestamp;
}  // namespace google::protobuf

namespace promised::api {

// Reads "250ms", "30s", "1h30m" or "7d". A bare number or a negative duration
// is INVALID_ARGUMENT, with the spelling to use.
absl::StatusOr<absl::Duration> ParseDuration(std::string_view text);

// The spelling that ParseDuration reads back.
std::string FormatDuration(absl::Duration duration);

// Reads RFC 3339. A time with no zone is INVALID_ARGUMENT, with the spelling to use.
absl::StatusOr<absl::Time> ParseTime(std::string_view text);

// Reads a time, or a duration that stands for that long before `now`.
absl::StatusOr<absl::Time> ParseTimeOrAge(std::string_view text, absl::Time now);

// RFC 3339 in UTC.
std::string FormatTime(absl::Time time);

// Infinite durations and times become ones that validation refuses.
google::protobuf::Duration ToMessage(absl::Duration duration);
google::protobuf::Timestamp ToMessage(absl::Time time);
absl::Duration FromMessage(const google::protobuf::Duration& duration);
absl::Time FromMessage(const google::protobuf::Timestamp& time);

// These convert a valid field to the microseconds that are stored. A duration is rounded up, so
// that one above zero stays above zero.
std::chrono::microseconds ToMicros(const google::protobuf::Duration& duration);
std::chrono::sys_time<std::chrono::microseconds> ToMicros(const google::protobuf::Timestamp& time);

}  // namespace promised::api
