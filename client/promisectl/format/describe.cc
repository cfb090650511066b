#include "client/promisectl/format/describe.h"

#include <algorithm>
#include <cstdint>
#include <optional>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "client/promisectl/format/columns.h"
#include "client/promisectl/format/schedule_formats.h"
#include "proto/rules/duration.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

constexpr std::size_t kSummaryBytes = 60;
constexpr std::size_t kIdColumn = 34;
constexpr std::size_t kDetailColumn = 28;

std::string FirstColumns(std::string_view revision, std::string_view state, std::string_view kind) {
  return absl::StrCat(Padded(revision, 10), Padded(state, 11), Padded(kind, 13));
}

std::string FirstColumns(const Snapshot& promise) {
  return FirstColumns(promise.revision() == 0 ? "-" : absl::StrCat(promise.revision()),
                      Name(promise.state()), Name(promise.kind()));
}

// In the largest unit that it has at least two of.
std::string DescribeAge(absl::Duration age) {
  if (age >= absl::Hours(48)) return absl::StrCat(age / absl::Hours(24), "d");
  if (age >= absl::Hours(2)) return absl::StrCat(age / absl::Hours(1), "h");
  if (age >= absl::Minutes(2)) return absl::StrCat(age / absl::Minutes(1), "m");
  return absl::StrCat(std::max(age, absl::ZeroDuration()) / absl::Seconds(1), "s");
}

std::string DescribeAwaited(const StepDetail& step) {
  if (step.version && step.awaited_count == 0) return "its operations";
  return step.awaited_count == 1 ? "1 promise"
                                 : absl::StrCat("any of ", step.awaited_count, " promises");
}

std::string DescribeAttempt(const StepAttempt& attempt) {
  std::string text = api::FormatTime(attempt.start_time);
  if (!attempt.worker.empty()) absl::StrAppend(&text, " on ", attempt.worker);
  if (!attempt.end_time) return text + ", running";
  const absl::Duration took =
      absl::Ceil(*attempt.end_time - attempt.start_time, absl::Milliseconds(1));
  return absl::StrCat(text, attempt.failure.empty() ? ", took " : ", failed after ",
                      api::FormatDuration(took), attempt.failure.empty() ? "" : ": ",
                      attempt.failure);
}

std::string DescribeInputs(const Snapshot& promise) {
  const JoinDetail join = *promise.join();
  std::string text =
      join.settled_count
          ? absl::StrCat(*join.settled_count, " of ", join.input_count, " settled")
          : absl::StrCat(join.input_count, join.input_count == 1 ? " input" : " inputs");
  if (promise.kind() == Kind::kSome) absl::StrAppend(&text, ", needs ", join.count);
  return text;
}

std::string DescribeAttempts(const StepDetail& step) {
  return absl::StrCat(step.attempts, " of ", step.max_attempts);
}

std::string DescribeTopic(const Topic& topic) {
  return absl::StrCat(topic.name, ": ", topic.count, topic.count == 1 ? " item" : " items",
                      topic.unread > 0 ? absl::StrCat(", ", topic.unread, " unread") : "");
}

void AppendStepSummary(const StepDetail& step, std::vector<std::string>& parts) {
  if (step.stage == StepStage::kAdopting) return;
  if (step.stage == StepStage::kAwaitingSource) {
    parts.push_back("after " + api::Quote(step.source));
    return;
  }
  parts.push_back(
      absl::StrCat(std::string(Name(step.stage)), " in ", api::Printable(step.task_queue)));
  if (step.stage == StepStage::kDelayed && step.stage_end_time) {
    parts.back() += " until " + api::FormatTime(*step.stage_end_time);
  }
  if (step.stage == StepStage::kSuspended) parts.back() += " for " + DescribeAwaited(step);
  if (!step.group.empty()) parts.push_back("group " + api::Quote(step.group));
  if (step.priority != 0) parts.push_back(absl::StrCat("priority ", step.priority));
  if (step.attempts > 0) parts.push_back("attempt " + DescribeAttempts(step));
  if (step.version.value_or(0) > 0) parts.push_back(absl::StrCat("version ", *step.version));
  if (step.restarts > 0) parts.push_back(absl::StrCat("round ", step.restarts + 1));
  if (step.min_version > 0)
    parts.push_back(absl::StrCat("version ", step.min_version, " or higher"));
  if (!step.divergence.empty()) {
    parts.emplace_back("diverged");
  } else if (!step.last_failure.empty()) {
    parts.push_back(DescribeLastFailure(step.last_failure));
  }
}

std::string PendingSummary(const Snapshot& promise) {
  std::vector<std::string> parts;
  if (const auto schedule = promise.schedule()) parts = ScheduleSummary(*schedule);
  if (promise.join()) parts.push_back(DescribeInputs(promise));
  if (const std::optional<StepDetail> step = promise.step()) AppendStepSummary(*step, parts);
  if (const auto interval = promise.heartbeat())
    parts.push_back("heartbeat " + api::FormatDuration(*interval));
  if (!promise.adopted().empty()) parts.push_back("follows " + api::Quote(promise.adopted()));
  if (promise.implicit()) parts.emplace_back("named but not yet created");
  for (const Topic& topic : promise.topics()) {
    if (topic.unread > 0) parts.push_back(absl::StrCat(topic.unread, " unread in ", topic.name));
  }
  const bool is_take = promise.kind() == Kind::kTake;
  if (is_take) parts.emplace_back("waits for a message");
  if (const auto at = promise.fire_time()) {
    parts.push_back((is_take ? "gives up " : "fires ") + api::FormatTime(*at));
  }
  if (const auto at = promise.deadline()) parts.push_back("times out " + api::FormatTime(*at));
  return absl::StrJoin(parts, ", ");
}

std::string Preview(const Value& value) {
  if (value.form() == Value::Form::kUnfetched) return "(large)";
  std::string json = value.ToJson();
  if (json.size() <= kSummaryBytes) return json;
  return std::string(api::CutAtCharacter(json, kSummaryBytes)) + "...";
}

std::string Excerpt(std::string text, bool for_terminal) {
  constexpr std::size_t kMostBytes = 2'000;
  if (!for_terminal || text.size() <= kMostBytes) return text;
  return absl::StrCat(std::string(api::CutAtCharacter(text, kMostBytes)), "... (", text.size(),
                      " bytes; get --json prints all)");
}

// A line for each field that is not empty, zero or unset.
struct FieldLines {
  void Text(const char* name, std::string_view value) {
    if (!value.empty()) absl::StrAppend(&text, Padded(name, 12), api::Printable(value), "\n");
  }
  void Count(const char* name, std::uint64_t value) {
    if (value != 0) Text(name, absl::StrCat(value));
  }
  void Time(const char* name, std::optional<absl::Time> value) {
    if (value) Text(name, api::FormatTime(*value));
  }
  void Duration(const char* name, std::optional<absl::Duration> value) {
    if (value) Text(name, api::FormatDuration(*value));
  }
  void Held(const char* name, const Value& value) {
    if (value.form() != Value::Form::kNone) Text(name, Excerpt(value.ToJson(), for_terminal));
    if (value.form() == Value::Form::kBytes) Text("type", value.content_type());
  }

  bool for_terminal;
  std::string text = {};
};

// These two add what a step and a schedule's submit both have.
void AddTask(const StepDetail& step, FieldLines& lines) {
  lines.Held("input", step.input);
  lines.Text("queue", step.queue);
  lines.Text("on reject", step.catch_queue);
  lines.Text("group", step.group);
  if (step.priority != 0) lines.Text("priority", absl::StrCat(step.priority));
  if (step.min_version > 0) lines.Text("version", absl::StrCat(step.min_version, " or higher"));
}

void AddAttemptSettings(const StepDetail& step, FieldLines& lines) {
  lines.Duration("lease", step.lease);
  lines.Duration("time limit", step.attempt_timeout);
  lines.Duration("back-off", step.backoff);
  if (step.max_backoff) lines.Text("back-off", "at most " + api::FormatDuration(*step.max_backoff));
  if (step.hold) lines.Text("on failure", "hold until `promisectl retry`");
}

void AddStep(const StepDetail& step, FieldLines& lines) {
  lines.Text("source", step.source);
  lines.Text("schedule", step.schedule);
  lines.Time("run for", step.scheduled_time);
  AddTask(step, lines);
  if (step.version)
    lines.Text("version", *step.version == 0 ? "none" : absl::StrCat(*step.version));
  if (step.restarts > 0) lines.Count("round", step.restarts + 1);
  if (step.stage != StepStage::kSettled) lines.Text("stage", Name(step.stage));
  lines.Time("until", step.stage_end_time);
  if (step.stage == StepStage::kSuspended) lines.Text("waits for", DescribeAwaited(step));
  lines.Text("attempts", DescribeAttempts(step));
  AddAttemptSettings(step, lines);
  lines.Text("diverged", step.divergence);
  if (step.divergence.empty()) lines.Text("failure", step.last_failure);
  for (const StepAttempt& attempt : step.history) lines.Text("history", DescribeAttempt(attempt));
}

void AddSchedule(const ScheduleDetail& schedule, FieldLines& lines) {
  lines.Text("times", DescribeTimes(schedule));
  lines.Text("problem", schedule.problem);
  if (schedule.paused) lines.Text("paused", "until `promisectl schedule resume`");
  for (const absl::Time time : schedule.next_times) lines.Time("next", time);
  lines.Text("overlap", Name(schedule.overlap));
  lines.Text("catch-up", Name(schedule.catch_up));
  lines.Duration("jitter", schedule.jitter);
  lines.Text("runs", absl::StrCat(schedule.runs));
  lines.Text("last run", schedule.last_run);
  lines.Count("waiting", schedule.waiting);
  lines.Count("skipped", schedule.skipped);
  for (const ScheduleSkip& skip : schedule.skips) lines.Text("skip", DescribeSkip(skip));
  AddTask(schedule.submit, lines);
  lines.Duration("timeout", schedule.run_timeout);
  lines.Count("attempts", schedule.submit.max_attempts);
  AddAttemptSettings(schedule.submit, lines);
}

}  // namespace

std::string Summary(const Snapshot& promise) {
  if (promise.state() == PromiseState::kPending) return PendingSummary(promise);
  const bool fulfilled = promise.state() == PromiseState::kFulfilled;
  const Value held = fulfilled ? promise.value() : promise.reason();
  std::vector<std::string> parts;
  if (!fulfilled && promise.cause() != Cause::kRejected) parts.emplace_back(Name(promise.cause()));
  if (held.form() != Value::Form::kNone) parts.push_back(Preview(held));
  if (!fulfilled && promise.origin() != promise.id()) {
    parts.push_back("from " + api::Quote(promise.origin()));
  }
  return absl::StrJoin(parts, " ");
}

std::string DescribeLastFailure(const std::string& failure) {
  const std::string_view shown = api::CutAtCharacter(failure, kSummaryBytes);
  return absl::StrCat("last failure ", api::Quote(shown),
                      shown.size() < failure.size() ? "..." : "");
}

std::string DescribeRejection(const Snapshot& promise, bool for_terminal) {
  std::string text = api::Quote(promise.id()) + " was rejected";
  if (promise.cause() != Cause::kRejected) {
    absl::StrAppend(&text, " (", std::string(Name(promise.cause())), ")");
  }
  if (promise.abridged()) return text;
  if (promise.origin() != promise.id())
    absl::StrAppend(&text, " at ", api::Quote(promise.origin()));
  const Value reason = promise.reason();
  if (reason.form() == Value::Form::kNone) return text;
  return absl::StrCat(
      text, ": ",
      Excerpt(reason.form() == Value::Form::kText ? std::string(reason.data()) : reason.ToJson(),
              for_terminal));
}

std::string DescribeInFull(const Snapshot& promise, bool for_terminal) {
  FieldLines lines{for_terminal};
  lines.Text("id", promise.id());
  lines.Text("kind", Name(promise.kind()));
  lines.Text("state", Name(promise.state()));
  lines.Count("revision", promise.revision());
  lines.Held("value", promise.value());
  lines.Held("reason", promise.reason());
  if (promise.cause() != Cause::kNone) lines.Text("cause", Name(promise.cause()));
  lines.Text("origin", promise.origin());
  lines.Text("parent", promise.parent());
  lines.Count("children", promise.child_count());
  if (const std::optional<JoinDetail> join = promise.join()) {
    lines.Text("join", DescribeInputs(promise) + (join->cancel_losers ? ", cancels losers" : ""));
  }
  if (const std::optional<StepDetail> step = promise.step()) AddStep(*step, lines);
  if (const std::optional<ScheduleDetail> schedule = promise.schedule())
    AddSchedule(*schedule, lines);
  for (const Topic& topic : promise.topics()) lines.Text("topic", DescribeTopic(topic));
  lines.Duration("heartbeat", promise.heartbeat());
  lines.Text("adopted", promise.adopted());
  lines.Text("decided by", promise.decided_by());
  if (promise.implicit()) lines.Text("implicit", "named but not yet created");
  for (const auto& [key, value] : promise.tags()) lines.Text("tag", absl::StrCat(key, "=", value));
  lines.Time("created", promise.create_time());
  lines.Time("settled", promise.settle_time());
  lines.Time(promise.kind() == Kind::kTake ? "gives up" : "fires", promise.fire_time());
  lines.Time("deadline", promise.deadline());
  return std::move(lines.text);
}

std::string WatchRow(const Snapshot& promise) {
  const std::string id = api::Printable(promise.id());
  const std::string summary = Summary(promise);
  return FirstColumns(promise) + (summary.empty() ? id : Padded(id, kIdColumn) + summary);
}

std::string ListHeading() {
  return absl::StrCat(FirstColumns("REVISION", "STATE", "KIND"), Padded("ID", kIdColumn),
                      Padded("DETAIL", kDetailColumn), "AGE");
}

std::string ListRow(const Snapshot& promise, absl::Time now) {
  return absl::StrCat(FirstColumns(promise), Padded(api::Printable(promise.id()), kIdColumn),
                      Padded(Summary(promise), kDetailColumn),
                      DescribeAge(now - promise.settle_time().value_or(promise.create_time())));
}

}  // namespace promised::cli
