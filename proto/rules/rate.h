#pragma once

// A queue's limit on leases in a period, as users write it.

#include <string>
#include <string_view>

#include "absl/status/statusor.h"
#include "promised/v1/promised.pb.h"

namespace promised::api {

// Reads "100/1m" or "5/s". The word "none" gives a count of zero, which lifts a limit.
absl::StatusOr<v1::Rate> ParseRate(std::string_view text);

// The spelling that ParseRate reads back.
std::string FormatRate(const v1::Rate& rate);

}  // namespace promised::api
