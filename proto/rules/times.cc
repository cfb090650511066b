#include "proto/rules/times.h"

#include <chrono>

#include "core/checks/status_macros.h"
#include "proto/rules/field_checks.h"

namespace promised::api {
namespace {

absl::StatusOr<calendar::Times> ReadTimes(const v1::SetScheduleRequest& request) {
  if (request.has_cron()) return calendar::Times::OfCron(request.cron(), request.zone());
  if (!request.has_every()) return Invalid("a schedule needs its times: give cron or every");
  PROMISED_RETURN_IF_ERROR(CheckDuration("every", request.every()));
  if (request.every().seconds() == 0 || request.every().nanos() != 0) {
    return Invalid("every must be a whole number of seconds, and at least 1s");
  }
  if (!request.zone().empty()) {
    return Invalid(
        "zone goes only with cron, since an interval does not follow the wall clock; for a time of "
        "day, use cron");
  }
  return calendar::Times(std::chrono::seconds(request.every().seconds()));
}

}  // namespace

absl::Status CheckTimes(const v1::SetScheduleRequest& request) {
  return ReadTimes(request).status();
}

absl::StatusOr<calendar::Times> TimesOf(const v1::SetScheduleRequest& request) {
  PROMISED_ASSIGN_OR_RETURN(calendar::Times times, ReadTimes(request));
  PROMISED_RETURN_IF_ERROR(times.LoadZone());
  return times;
}

}  // namespace promised::api
