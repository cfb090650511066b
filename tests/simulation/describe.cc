#include "tests/simulation/describe.h"

#include <algorithm>
#include <map>
#include <set>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "google/protobuf/util/time_util.h"
#include "tests/server/messages.h"

namespace promised::test {
namespace {

using google::protobuf::util::TimeUtil;

std::string DescribeOutcome(const auto& outcome) {
  if (outcome.state() == v1::STATE_PENDING) return "pending";
  if (outcome.state() == v1::STATE_FULFILLED) return "fulfilled " + Show(outcome.value());
  return absl::StrCat(v1::Cause_Name(outcome.cause()), " from ", outcome.origin(), " ",
                      Show(outcome.reason()));
}

std::string DescribeTags(const google::protobuf::Map<std::string, std::string>& tags) {
  std::string text;
  for (const auto& [key, value] : std::map<std::string, std::string>(tags.begin(), tags.end())) {
    absl::StrAppend(&text, " ", key, ":", value);
  }
  return text;
}

std::string DescribeAttempts(const google::protobuf::RepeatedPtrField<v1::Attempt>& history) {
  constexpr int kAttemptsShown = 5;
  constexpr std::size_t kFailureBytesShown = 40;
  const auto micros = TimeUtil::TimestampToMicroseconds;
  std::string text;
  for (int i = std::max(history.size() - kAttemptsShown, 0); i < history.size(); ++i) {
    const v1::Attempt& attempt = history[i];
    absl::StrAppend(&text, " <", attempt.worker(), " ", micros(attempt.start_time()), "-",
                    micros(attempt.end_time()), " ",
                    attempt.failure().substr(0, kFailureBytesShown), ">");
  }
  return text;
}

// The server picks a run's edition, and the words for a divergence.
std::string DescribeRun(const v1::RunDetail& run) {
  return absl::StrCat(" run{v", run.version(), " at=", run.position(), " revision=", run.revision(),
                      run.last_turn_ran() ? " ran" : "", run.unordered() ? " unordered" : "",
                      " suffix=", run.key_suffix(), " undo=", run.undo(), " undoes=", run.undoes(),
                      " restarts=", run.restarts(), " prefix=", run.round_prefix(),
                      run.divergence().empty() ? "" : " diverged", "}");
}

// For a Task or a StepDetail.
std::string DescribeOwners(const auto& step) {
  std::string text = step.group().empty() ? "" : " group=" + step.group();
  if (step.schedule().empty()) return text;
  return absl::StrCat(text, " of=", step.schedule(),
                      " for=", TimeUtil::TimestampToMicroseconds(step.scheduled_time()));
}

std::string DescribeStep(const v1::StepDetail& step) {
  return absl::StrCat(" ", v1::Stage_Name(step.stage()), " in=", step.task_queue(),
                      " attempts=", step.attempts(), " awaits=", step.awaited_count(),
                      step.has_run() ? DescribeRun(step.run()) : "", " least=", step.min_version(),
                      " priority=", step.priority(), DescribeOwners(step),
                      DescribeAttempts(step.history()));
}

std::string DescribeSchedule(const v1::ScheduleDetail& schedule) {
  const auto micros = TimeUtil::TimestampToMicroseconds;
  const v1::StepDetail& submit = schedule.submit();
  std::string text = absl::StrCat(
      " cron=", schedule.cron(), " every=", schedule.every().seconds(), " ",
      v1::Overlap_Name(schedule.overlap()), " ", v1::CatchUp_Name(schedule.catch_up()),
      " jitter=", TimeUtil::DurationToMicroseconds(schedule.jitter()), " queue=", submit.queue(),
      " priority=", submit.priority(), DescribeOwners(submit),
      " timeout=", TimeUtil::DurationToMicroseconds(schedule.run_timeout()),
      schedule.paused() ? " paused" : "", " runs=", schedule.runs(), " last=", schedule.last_run(),
      " waiting=", schedule.waiting(), " manual=", schedule.manual_run(),
      " backfilled=", schedule.backfilled(), " skipped=", schedule.skipped());
  for (const v1::Skip& skip : schedule.skips()) {
    absl::StrAppend(&text, " <", skip.count(), " ", v1::SkipCause_Name(skip.cause()), " ",
                    micros(skip.first()), "-", micros(skip.last()), ">");
  }
  for (const auto& time : schedule.next_times()) absl::StrAppend(&text, " next=", micros(time));
  return text;
}

std::string DescribeEntry(const v1::Entry& entry) {
  // A wait that is cancelled goes by whatever cancelled it.
  const bool has_order =
      entry.type() != v1::OPERATION_TYPE_WAIT || entry.promise().cause() != v1::CAUSE_CANCELLED;
  return absl::StrCat(entry.name(), " ", v1::OperationType_Name(entry.type()),
                      " redo=", entry.redo(), " order=", has_order ? entry.order() : 0,
                      " key=", entry.key(), " attempt=", entry.attempt(),
                      " retry=", TimeUtil::TimestampToMicroseconds(entry.retry_time()),
                      " error=", entry.error().name(), entry.set_aside() ? " set_aside" : "",
                      entry.needs_undo() ? " needs_undo" : "", entry.holds_run() ? " holds" : "",
                      entry.after_failure() ? " after_failure" : "", " former=", entry.former(),
                      entry.has_message() ? " " + Describe(entry.message()) : "",
                      DescribeAttempts(entry.history()), " ", Describe(entry.promise()));
}

// The API does not say in which order skipped promises are named, nor so which are the first ten.
std::string DescribeAffected(const v1::Affected& affected) {
  std::multiset<std::string> skipped;
  for (const v1::Skipped& one : affected.skipped()) {
    skipped.insert(absl::StrCat(one.id(), ":", v1::SkipReason_Name(one.reason())));
  }
  return absl::StrCat(
      "affected=", affected.count(), " skipped=", affected.skipped_count(),
      " named=", skipped.size(), " ",
      skipped.size() == affected.skipped_count() ? absl::StrJoin(skipped, " ") : "");
}

std::string DescribeRate(const v1::Rate& rate) {
  return absl::StrCat(rate.count(), "/", TimeUtil::DurationToMicroseconds(rate.period()));
}

std::string DescribeQueue(const v1::Queue& queue) {
  return absl::StrCat(queue.name(), " queued=", queue.queued(), " leased=", queue.leased(),
                      " backing_off=", queue.backing_off(), " held=", queue.held(),
                      " delayed=", queue.delayed(), " suspended=", queue.suspended(),
                      queue.paused() ? " paused" : "", " concurrency=", queue.concurrency(),
                      " rate=", DescribeRate(queue.rate()),
                      " group_concurrency=", queue.group_concurrency(),
                      " group_rate=", DescribeRate(queue.group_rate()),
                      " group_runs=", queue.group_runs(), " groups=", queue.group_count());
}

}  // namespace

std::string Describe(const v1::Promise& promise) {
  const auto micros = TimeUtil::TimestampToMicroseconds;
  std::string text = absl::StrCat(promise.id(), " ", v1::Kind_Name(promise.kind()),
                                  " made=", micros(promise.create_time()));
  if (promise.has_deadline()) absl::StrAppend(&text, " deadline=", micros(promise.deadline()));
  if (!promise.adopted().empty()) absl::StrAppend(&text, " adopted=", promise.adopted());
  if (!promise.parent().empty()) absl::StrAppend(&text, " parent=", promise.parent());
  if (promise.child_count() > 0) absl::StrAppend(&text, " children=", promise.child_count());
  text += DescribeTags(promise.tags());
  for (const v1::Topic& topic : promise.topics()) {
    absl::StrAppend(&text, " topic=", topic.name(), ":", topic.count(), ":", topic.unread());
  }
  if (promise.has_step()) text += DescribeStep(promise.step());
  if (promise.has_schedule()) text += DescribeSchedule(promise.schedule());
  if (promise.revision() != 0) {
    absl::StrAppend(&text, " revision=", promise.revision(),
                    " settled=", micros(promise.settle_time()));
  }
  return absl::StrCat(text, " ", DescribeOutcome(promise));
}

std::string Describe(const v1::Item& item) {
  return absl::StrCat(
      "item ", item.index(), " sent=", TimeUtil::TimestampToMicroseconds(item.time()),
      " ask=", item.ask(), " step=", item.step(), " attempt=", item.attempt(),
      item.reset() ? absl::StrCat(" resets ", item.reset_from()) : "", " ", Show(item.value()));
}

std::string Describe(const v1::Journal& journal) {
  std::string text = absl::StrCat(DescribeRun(journal.run()), " ", journal.previous_revision(), "-",
                                  journal.revision(), " ", v1::Verdict_Name(journal.verdict()));
  for (const v1::Event& event : journal.events()) {
    absl::StrAppend(&text, " ", event.name(), ":", static_cast<int>(event.begins()));
  }
  for (const v1::Entry& entry : journal.entries())
    absl::StrAppend(&text, "\n    ", DescribeEntry(entry));
  return text;
}

std::string Describe(const v1::Answer& answer) {
  if (answer.has_error()) return Describe(static_cast<absl::StatusCode>(answer.error().code()));
  if (answer.has_affected()) return DescribeAffected(answer.affected());
  if (answer.has_item())
    return v1::WriteResult_Name(answer.result()) + " " + Describe(answer.item());
  if (answer.has_journal())
    return v1::WriteResult_Name(answer.result()) + Describe(answer.journal());
  return absl::StrCat(
      v1::WriteResult_Name(answer.result()), " ",
      answer.has_queue() ? DescribeQueue(answer.queue()) : Describe(answer.promise()));
}

std::string Describe(const v1::BatchResponse& response) {
  std::string text;
  for (const v1::Answer& answer : response.answers()) {
    absl::StrAppend(&text, text.empty() ? "" : "; ", Describe(answer));
  }
  return text;
}

// A waiter may hear of a settlement before or after the promise is given another child.
std::string Describe(const v1::WaitResponse& response) {
  v1::Promise promise = response.promise();
  promise.clear_child_count();
  return Describe(promise);
}

std::string Describe(const v1::LeaseResponse& response) {
  std::string text = "tasks:";
  for (const v1::Task& task : response.tasks()) {
    absl::StrAppend(
        &text, " (", task.id(), " token=", task.lease_token(), " attempt=", task.attempt(),
        " left=", TimeUtil::DurationToMicroseconds(task.time_left()), " parent=", task.parent(),
        DescribeOwners(task), DescribeTags(task.tags()),
        task.has_run() ? DescribeRun(task.run()) : "", " ", DescribeOutcome(task.input()), ")");
  }
  return text;
}

std::string Describe(absl::StatusCode error) { return absl::StatusCodeToString(error); }

}  // namespace promised::test
