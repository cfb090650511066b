#pragma once

// Time zones by their IANA names.

#include <string>

#include "absl/status/statusor.h"
#include "absl/time/time.h"

namespace promised::calendar {

// Refuses what no zone could be called. It reads no zone.
absl::Status CheckZoneName(const std::string& name);

// Takes the zone from the system's zone data, or else from the copy that a portable program holds.
// A process reads each zone once.
absl::StatusOr<absl::TimeZone> LoadZone(const std::string& name);

}  // namespace promised::calendar
