#pragma once

#include <cstdint>
#include <string>

#include "absl/status/statusor.h"
#include "promised/schedule.h"
#include "promised/snapshot.h"
#include "promised/v1/promised.pb.h"

namespace promised::remote {

// A request with no id and no submit.
absl::StatusOr<v1::SetScheduleRequest> ToMessage(const ScheduleOptions& options);

// Advice for the end of a message.
std::string HowToFindPendingRun(const std::string& schedule);

// These read the answers to Operation::RunSchedule and Operation::Backfill. They throw a
// ConflictError for a conflict.
std::string ManualRunOf(const Answer& answer);
std::uint64_t BackfilledOf(const Answer& answer);

}  // namespace promised::remote
