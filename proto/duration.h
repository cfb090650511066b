#pragma once

// Durations as users write them in flags and files.

#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "absl/time/time.h"

namespace promised::api {

// Reads "250ms", "30s", "1h30m" or "7d". A bare number or a negative duration
// is INVALID_ARGUMENT, with the spelling to use.
absl::StatusOr<absl::Duration> ParseDuration(std::string_view text);

// The spelling that ParseDuration reads back.
std::string FormatDuration(absl::Duration duration);

}  // namespace promised::api
