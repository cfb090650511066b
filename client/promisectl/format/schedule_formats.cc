#include "client/promisectl/format/schedule_formats.h"

#include <string_view>

#include "absl/strings/str_cat.h"
#include "client/promisectl/format/columns.h"
#include "proto/json/writer.h"
#include "proto/rules/duration.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

std::string ScheduleColumns(std::string_view id, std::string_view next, std::string_view runs,
                            std::string_view waiting, std::string_view skipped,
                            std::string_view last_run) {
  return absl::StrCat(Padded(id, 20), Padded(next, 22), Padded(runs, 7), Padded(waiting, 9),
                      Padded(skipped, 9), Padded(last_run, 34));
}

}  // namespace

std::string DescribeTimes(const ScheduleDetail& schedule) {
  if (schedule.every) return "every " + api::FormatDuration(*schedule.every);
  return api::Printable(absl::StrCat(schedule.cron, " in ", schedule.zone));
}

std::string DescribeSkip(const ScheduleSkip& skip) {
  std::string text = api::FormatTime(skip.first);
  if (skip.count > 1) {
    absl::StrAppend(&text, " to ", api::FormatTime(skip.last), ", ", skip.count, " times");
  }
  return absl::StrCat(text, " (", std::string(Name(skip.cause)), ")");
}

std::vector<std::string> ScheduleSummary(const ScheduleDetail& schedule) {
  std::vector<std::string> parts = {DescribeTimes(schedule)};
  if (schedule.paused) {
    parts.emplace_back("paused");
  } else if (!schedule.next_times.empty()) {
    parts.push_back("next " + api::FormatTime(schedule.next_times.front()));
  }
  if (!schedule.last_run.empty()) parts.push_back("last run " + api::Quote(schedule.last_run));
  if (schedule.waiting > 0) parts.push_back(absl::StrCat(schedule.waiting, " waiting"));
  if (schedule.skipped > 0) parts.push_back(absl::StrCat(schedule.skipped, " skipped"));
  if (!schedule.problem.empty()) parts.push_back(api::Printable(schedule.problem));
  return parts;
}

std::string ScheduleHeading() {
  return ScheduleColumns("SCHEDULE", "NEXT", "RUNS", "WAITING", "SKIPPED", "LAST RUN") + "TIMES";
}

std::string ScheduleRow(const Snapshot& promise) {
  const ScheduleDetail schedule = promise.schedule().value_or(ScheduleDetail());
  std::string next = schedule.next_times.empty() ? "-" : api::FormatTime(schedule.next_times[0]);
  if (schedule.paused) next = "paused";
  return absl::StrCat(
      ScheduleColumns(api::Printable(promise.id()), next, absl::StrCat(schedule.runs),
                      absl::StrCat(schedule.waiting), absl::StrCat(schedule.skipped),
                      schedule.last_run.empty() ? "-" : api::Printable(schedule.last_run)),
      DescribeTimes(schedule), schedule.problem.empty() ? "" : ", ",
      api::Printable(schedule.problem));
}

std::string TimeJson(absl::Time time) {
  return absl::StrCat(R"({"time":)", api::StringJson(api::FormatTime(time)), "}");
}

}  // namespace promised::cli
