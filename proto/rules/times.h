#pragma once

#include "absl/status/statusor.h"
#include "core/calendar/times.h"
#include "promised/v1/promised.pb.h"

namespace promised::api {

// Checks a schedule's cron expression or interval. It needs no zone data, which a client may lack.
absl::Status CheckTimes(const v1::SetScheduleRequest& request);

// The same, and then loads the zone.
absl::StatusOr<calendar::Times> TimesOf(const v1::SetScheduleRequest& request);

}  // namespace promised::api
