#include <algorithm>
#include <cstdint>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "client/cpp/api/schedule.h"
#include "client/promisectl/commands/commands.h"
#include "client/promisectl/commands/write.h"
#include "client/promisectl/format/output.h"
#include "client/promisectl/format/schedule_formats.h"
#include "client/promisectl/input/invocation.h"
#include "client/promisectl/input/value_arguments.h"
#include "client/promisectl/input/write_arguments.h"
#include "core/checks/status_macros.h"
#include "promised/remote_error.h"
#include "proto/rules/duration.h"
#include "proto/rules/field_checks.h"
#include "proto/rules/names.h"
#include "proto/rules/times.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

constexpr std::uint32_t kUsualTimeCount = 5;

// These are the flags that only `set` takes.
std::vector<Flag> SetFlags() {
  std::vector<Flag> flags = WithStepFlags(
      {{"--queue", "Q", "The queue of its runs; required"},
       {"--overlap", "HOW", "If the last run is pending: skip, wait, allow or replace (skip)"},
       {"--catch-up", "HOW", "Which times missed in an outage run: latest, all or none (latest)"},
       {"--jitter", "D", "Put each run off at random by up to this"},
       FileFlag(),
       TypeFlag(),
       {"--timeout", "D", "Reject each run after this long"},
       {"--tag", "K=V", "A tag of the schedule and its runs; may be repeated", /*repeats=*/true}});
  for (Flag& flag : flags) flag.help = "For set. " + flag.help;
  return flags;
}

std::vector<Flag> ScheduleFlags() {
  std::vector<Flag> flags = {
      {"--cron", "EXPRESSION", "For set and times. Five fields, as in '30 2 * * *', or @daily"},
      {"--zone", "ZONE", "For --cron. A time zone, such as Europe/Berlin (UTC)"},
      {"--every", "D", "For set and times. An interval of whole seconds, in place of --cron"},
      {"--from", "TIME", "For backfill and times. The earliest time (for times, now)"},
      {"--until", "TIME", "For backfill. The times are before this"},
      {"--count", "N", "For times. How many to print (5)"},
      {"--key", "K", "For run, backfill and clear. An idempotency key; random if not given"}};
  for (Flag& flag : SetFlags()) flags.push_back(std::move(flag));
  return flags;
}

absl::StatusOr<ScheduleOptions> ReadScheduleFlags(const Arguments& arguments) {
  PROMISED_RETURN_IF_ERROR(arguments.AtMostOne({"--cron", "--every"}));
  if (arguments.Has("--every") && arguments.Has("--zone")) {
    return api::Invalid(
        "give --every or --zone, not both, since an interval does not follow the wall clock; for a "
        "time of day, use --cron, as in --cron '30 2 * * *'");
  }
  ScheduleOptions options;
  options.cron = arguments.Text("--cron");
  PROMISED_ASSIGN_OR_RETURN(options.every, arguments.Duration("--every"));
  if (!options.cron && !options.every) {
    return api::Invalid("`schedule ", arguments.operands[0],
                        "` needs --cron EXPRESSION or --every D");
  }
  PROMISED_ASSIGN_OR_RETURN(const std::string zone,
                            arguments.NonEmpty("--zone", "leave it out for UTC"));
  if (!zone.empty()) options.zone = zone;
  PROMISED_ASSIGN_OR_RETURN(const auto overlap, arguments.Parsed("--overlap", api::ParseOverlap));
  if (overlap) options.overlap = static_cast<Overlap>(*overlap);
  PROMISED_ASSIGN_OR_RETURN(const auto catch_up, arguments.Parsed("--catch-up", api::ParseCatchUp));
  if (catch_up) options.catch_up = static_cast<CatchUp>(*catch_up);
  PROMISED_ASSIGN_OR_RETURN(options.jitter, arguments.Duration("--jitter"));
  return options;
}

bool IsKnownZone(const std::string& name) {
  const auto request = remote::ToMessage(ScheduleOptions().Cron("@daily").Zone(name));
  return request.ok() && api::TimesOf(*request).ok();
}

// Refuses a value that was most likely meant as a part of the times.
absl::Status CheckIsMeantAsValue(const std::string& value, const ScheduleOptions& options) {
  constexpr char kOtherwise[] = ", or add --type text if it is the value";
  if (options.cron && !options.zone && IsKnownZone(value)) {
    return api::Invalid("the value ", api::Quote(value), " is the name of a zone; write --zone ",
                        value, kOtherwise);
  }
  if (!options.every) return absl::OkStatus();
  const absl::StatusOr<absl::Duration> more = api::ParseDuration(value);
  if (!more.ok() || *more == absl::ZeroDuration()) return absl::OkStatus();
  return api::Invalid("the value ", api::Quote(value), " is a duration; write --every ",
                      api::FormatDuration(*options.every + *more), " with no space", kOtherwise);
}

Result SetSchedule(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  const std::vector<std::string>& operands = arguments.operands;
  PROMISED_ASSIGN_OR_RETURN(const std::string queue, arguments.NonEmpty("--queue", "name a queue"));
  if (queue.empty()) return api::Invalid("`schedule set` needs --queue Q");
  PROMISED_ASSIGN_OR_RETURN(const ScheduleOptions options, ReadScheduleFlags(arguments));
  if (operands.size() > 2 && !arguments.Has("--type")) {
    PROMISED_RETURN_IF_ERROR(CheckIsMeantAsValue(operands[2], options));
  }
  PROMISED_ASSIGN_OR_RETURN(const StepOptions run, ReadStepFlags(arguments));
  PROMISED_ASSIGN_OR_RETURN(
      const Value input,
      ReadValue(arguments, operands.size() > 2 ? std::optional(operands[2]) : std::nullopt));
  return ApplyAndReport(invocation, Operation::Schedule(operands[1], queue, options, input, run));
}

Result PrintTimes(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  PROMISED_ASSIGN_OR_RETURN(const ScheduleOptions options, ReadScheduleFlags(arguments));
  PROMISED_ASSIGN_OR_RETURN(const v1::SetScheduleRequest request, remote::ToMessage(options));
  PROMISED_ASSIGN_OR_RETURN(const calendar::Times times, api::TimesOf(request));
  PROMISED_ASSIGN_OR_RETURN(const std::uint32_t count,
                            arguments.Count("--count", UINT32_MAX, kUsualTimeCount));
  PROMISED_ASSIGN_OR_RETURN(const auto from, arguments.Time("--from"));
  // The search is for a later time, and --from itself counts.
  const absl::Time start = from.value_or(absl::Now());
  PROMISED_RETURN_IF_ERROR(api::CheckTime("--from", api::ToMessage(start)));
  auto time = api::ToMicros(api::ToMessage(start - absl::Nanoseconds(1)));
  PROMISED_RETURN_IF_ERROR(times.CheckOneIsAfter(time));
  for (std::uint32_t printed = 0; printed < count; ++printed) {
    time = times.After(time);
    if (time == decltype(time)::max()) break;
    const absl::Time next = absl::FromUnixMicros(time.time_since_epoch().count());
    PrintLine(invocation.json() ? TimeJson(next) : api::FormatTime(next));
  }
  return ExitCode::kDone;
}

Result PrintSchedules(Invocation& invocation) {
  const bool json = invocation.json();
  // The heading waits for the first page, so that a failure prints none.
  bool needs_heading = !json;
  const ListOptions pending{
      .state = PromiseState::kPending, .fetch_values = json, .kind = Kind::kSchedule};
  const absl::StatusOr<std::uint64_t> listed =
      invocation.client().List(pending, [&](const Snapshot& promise) {
        if (std::exchange(needs_heading, false)) PrintLine(ScheduleHeading());
        PrintLine(json ? promise.ToJson() : ScheduleRow(promise));
        return true;
      });
  if (!listed.ok()) return listed.status();
  if (needs_heading) PrintLine(ScheduleHeading());
  return ExitCode::kDone;
}

Result PauseSchedule(Invocation& invocation) {
  return ApplyAndReport(invocation, Operation::PauseSchedule(invocation.arguments().operands[1]));
}

Result ResumeSchedule(Invocation& invocation) {
  return ApplyAndReport(invocation, Operation::ResumeSchedule(invocation.arguments().operands[1]));
}

// Prints what `read` finds in the answer, or with --json the answer. It returns what was
// found, or nothing after a conflict.
template <typename T>
absl::StatusOr<std::optional<T>> ApplyAndPrint(Invocation& invocation, const Operation& operation,
                                               T (*read)(const Answer&)) {
  PROMISED_ASSIGN_OR_RETURN(const Answer answer, invocation.client().Apply(operation));
  if (invocation.json()) PrintLine(answer.ToJson());
  try {
    const T found = read(answer);
    if (!invocation.json()) PrintLine(absl::StrCat(found));
    return std::optional(found);
  } catch (const ConflictError& conflict) {
    Complain(absl::StrCat("conflict: ", conflict.status().message()));
    return std::optional<T>();
  }
}

absl::StatusOr<std::string> ReadKeyFlag(const Arguments& arguments) {
  return arguments.NonEmpty("--key", "leave it out to get a random one");
}

Result RunScheduleNow(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  PROMISED_ASSIGN_OR_RETURN(const std::string key, ReadKeyFlag(arguments));
  PROMISED_ASSIGN_OR_RETURN(
      const auto run, ApplyAndPrint(invocation, Operation::RunSchedule(arguments.operands[1], key),
                                    &remote::ManualRunOf));
  return run ? ExitCode::kDone : ExitCode::kConflict;
}

Result BackfillSchedule(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  PROMISED_ASSIGN_OR_RETURN(const std::string key, ReadKeyFlag(arguments));
  PROMISED_ASSIGN_OR_RETURN(const auto from, arguments.Time("--from"));
  PROMISED_ASSIGN_OR_RETURN(const auto until, arguments.Time("--until"));
  if (!from || !until)
    return api::Invalid("`schedule backfill` needs --from TIME and --until TIME");
  PROMISED_ASSIGN_OR_RETURN(
      const auto added,
      ApplyAndPrint(invocation, Operation::Backfill(arguments.operands[1], *from, *until, key),
                    &remote::BackfilledOf));
  if (added == 0U) {
    Complain(
        "nothing was added: the schedule's times from --from and before --until, if it has any, "
        "have run, wait already, or lie in the future; `schedule times` shows them");
  }
  return added ? ExitCode::kDone : ExitCode::kConflict;
}

Result ClearSchedule(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  PROMISED_ASSIGN_OR_RETURN(const std::string key, ReadKeyFlag(arguments));
  return ApplyAndReport(invocation, Operation::ClearSchedule(arguments.operands[1], key));
}

struct ScheduleAction {
  std::string name;
  std::size_t max_operands;  // After its name. If it takes any, the first is an id that it needs.
  std::vector<std::string> flags;
  Result (*run)(Invocation&);
};

std::vector<ScheduleAction> ScheduleActions() {
  std::vector<std::string> of_set = {"--cron", "--zone", "--every"};
  for (const Flag& flag : SetFlags()) of_set.push_back(flag.names);
  return {{"set", 2, std::move(of_set), SetSchedule},
          {"times", 0, {"--cron", "--zone", "--every", "--from", "--count"}, PrintTimes},
          {"list", 0, {}, PrintSchedules},
          {"pause", 1, {}, PauseSchedule},
          {"resume", 1, {}, ResumeSchedule},
          {"run", 1, {"--key"}, RunScheduleNow},
          {"backfill", 1, {"--from", "--until", "--key"}, BackfillSchedule},
          {"clear", 1, {"--key"}, ClearSchedule}};
}

Result RunScheduleAction(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  const std::vector<std::string>& operands = arguments.operands;
  const std::vector<ScheduleAction> actions = ScheduleActions();
  const auto action = std::ranges::find(actions, operands[0], &ScheduleAction::name);
  if (operands[0] == "cancel" || operands[0] == "delete" || operands[0] == "get") {
    return api::Invalid("a schedule is a promise, so use `promisectl ", operands[0], " ID`");
  }
  if (action == actions.end()) {
    return api::Invalid("unknown action ", api::Quote(operands[0]),
                        "; use set, times, list, pause, resume, run, backfill or clear");
  }
  const std::string name = absl::StrCat("`schedule ", action->name, "`");
  if (action->max_operands > 0 && operands.size() == 1) return api::Invalid(name, " needs an id");
  // An expression that lacks its quotes has fallen apart, and its stars have become names of files.
  if (operands.size() > action->max_operands + 1) {
    const bool lacks_times = action->name == "times" && !arguments.Has("--every");
    return api::Invalid("unexpected argument ", api::Quote(operands.back()), " for ", name,
                        arguments.Has("--cron") ? "; put the expression of --cron in quotes"
                        : lacks_times
                            ? "; give an expression with --cron, as in --cron '30 2 * * *'"
                            : "");
  }
  for (const Flag& flag : ScheduleFlags()) {
    if (arguments.Has(flag.names) && std::ranges::count(action->flags, flag.names) == 0) {
      return api::Invalid(name, " takes no ", flag.names);
    }
  }
  return action->run(invocation);
}

}  // namespace

Command ScheduleCommand() {
  return {
      .name = "schedule",
      .summary = "Submit a task at each of a series of times, until `cancel` ends that",
      .operands = "(set ID [VALUE] | times | list | (pause | resume | run | backfill | clear) ID)",
      .min_operands = 1,
      .max_operands = kAnyNumber,
      .flags = ScheduleFlags(),
      .example = R"(promisectl schedule times --cron '30 2 * * *' --zone Europe/Berlin --count 3
promisectl schedule set nightly --queue report --cron '30 2 * * *' --zone Europe/Berlin
promisectl schedule backfill nightly --from 2026-01-01T00:00:00Z --until 2026-01-08T00:00:00Z
promisectl list --schedule nightly)",
      .run = RunScheduleAction};
}

}  // namespace promised::cli
