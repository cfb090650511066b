#include "client/cpp/api/schedule.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "client/cpp/api/access.h"
#include "promised/remote_error.h"
#include "proto/rules/duration.h"
#include "proto/rules/names.h"
#include "proto/text/text.h"

namespace promised {
namespace {

static_assert(static_cast<int>(Overlap::kReplace) == v1::Overlap_MAX);
static_assert(static_cast<int>(CatchUp::kNone) == v1::CatchUp_MAX);
static_assert(static_cast<int>(SkipCause::kCleared) == v1::SkipCause_MAX);

const v1::ScheduleDetail& ControlledSchedule(const Answer& answer) {
  const Snapshot& stored = answer.promise;
  if (answer.result == WriteResult::kConflict) {
    if (stored.state() != PromiseState::kPending) throw ConflictError(stored);
    throw ConflictError(stored, absl::StrCat("a run of the schedule ", api::Quote(stored.id()),
                                             " is pending or waiting, so it skips this one; ",
                                             remote::HowToFindPendingRun(stored.id())));
  }
  return remote::Access::DocumentOf(stored).promise().schedule();
}

}  // namespace

std::string_view Name(Overlap overlap) { return api::Name(static_cast<v1::Overlap>(overlap)); }
std::string_view Name(CatchUp catch_up) { return api::Name(static_cast<v1::CatchUp>(catch_up)); }
std::string_view Name(SkipCause cause) { return api::Name(static_cast<v1::SkipCause>(cause)); }

absl::StatusOr<v1::SetScheduleRequest> remote::ToMessage(const ScheduleOptions& options) {
  if (options.cron && options.every) {
    return absl::InvalidArgumentError("give cron or every, not both");
  }
  if (options.zone == "") return absl::InvalidArgumentError("zone is empty; leave it out for UTC");
  v1::SetScheduleRequest request;
  if (options.cron) request.set_cron(*options.cron);
  if (options.every) *request.mutable_every() = api::ToMessage(*options.every);
  request.set_zone(options.zone.value_or(""));
  request.set_overlap(static_cast<v1::Overlap>(options.overlap));
  request.set_catch_up(static_cast<v1::CatchUp>(options.catch_up));
  if (options.jitter) *request.mutable_jitter() = api::ToMessage(*options.jitter);
  return request;
}

std::string remote::HowToFindPendingRun(const std::string& schedule) {
  // The reader may paste it, so an id that a shell would misread stays out.
  const bool is_plain = std::ranges::all_of(
      schedule, [](char c) { return absl::ascii_isalnum(c) || absl::StrContains("/-_.:", c); });
  return absl::StrCat("find a pending run with `promisectl list --schedule ",
                      is_plain ? schedule : "ID", " --state pending`");
}

std::string remote::ManualRunOf(const Answer& answer) {
  return ControlledSchedule(answer).manual_run();
}

std::uint64_t remote::BackfilledOf(const Answer& answer) {
  return ControlledSchedule(answer).backfilled();
}

}  // namespace promised
