#include "client/promisectl/process/command_handler.h"

#include <optional>
#include <string>
#include <system_error>
#include <thread>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/time/clock.h"
#include "client/promisectl/format/output.h"
#include "client/promisectl/process/answer_notices.h"
#include "client/promisectl/process/program.h"
#include "client/promisectl/process/retry_list.h"
#include "core/checks/status_macros.h"
#include "proto/json/writer.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

// The longest that a withdrawn task's command is left running for a `complete` that is under way.
constexpr absl::Duration kCompleteGrace = absl::Seconds(10);

// The state that the tasks' threads and the loop share.
struct WorkerState {
  Program program;
  RetryList retry_on;
  std::shared_ptr<const StopState> stop;
  AnswerNotices notices;
};

std::string TagsJson(const Tags& tags) {
  const auto append = [](std::string* out, const Tags::value_type& tag) {
    absl::StrAppend(out, api::StringJson(tag.first), ":", api::StringJson(tag.second));
  };
  return "{" + absl::StrJoin(tags, ",", append) + "}";
}

// The worker's own trace context is that of whatever started it, and no task belongs to that.
std::optional<std::string> TraceVariable(const std::string& of_task) {
  if (of_task.empty()) return std::nullopt;
  return of_task;
}

Program::Verdict RunTask(const Task& task, WorkerState& state) {
  const RemoteError* error = SourceErrorOf(task);
  const Value input = InputOf(task);
  std::optional<absl::Time> withdrawn_at;
  const auto should_stop = [&] {
    // A notice is sent before the answer that withdraws the task, so it must be read afterwards.
    if (!withdrawn_at && task.withdrawn()) withdrawn_at = absl::Now();
    const Answering answering = state.notices.Check(task.fence());
    if (state.stop->stopping || task.time_left() == absl::ZeroDuration()) return true;
    if (!withdrawn_at || answering == Answering::kDone) return false;
    return answering != Answering::kUnderWay || absl::Now() - *withdrawn_at > kCompleteGrace;
  };
  return state.program.Run(
      {{"PROMISED_ID", task.id()},
       {"PROMISED_ATTEMPT", absl::StrCat(task.attempt())},
       {"PROMISED_LEASE_TOKEN", absl::StrCat(task.lease_token())},
       {"PROMISED_PARENT", task.parent()},
       {"PROMISED_TAGS", TagsJson(task.tags())},
       {"PROMISED_GROUP", task.group()},
       {"PROMISED_SCHEDULE", task.schedule()},
       {"PROMISED_SCHEDULED_TIME", ScheduledTimeOf(task)},
       {"PROMISED_SOURCE", task.source()},
       {"PROMISED_SOURCE_STATE", error != nullptr ? "rejected" : "fulfilled"},
       {"PROMISED_SOURCE_CAUSE", error != nullptr ? std::string(Name(error->cause())) : ""},
       {"PROMISED_DECIDED_BY", task.decided_by()},
       {"TRACEPARENT", TraceVariable(task.traceparent())},
       {"TRACESTATE", TraceVariable(task.tracestate())},
       {kNoticeVariable, state.notices.address()}},
      input.form() == Value::Form::kList ? input.ToJson() + "\n" : std::string(input.data()),
      should_stop);
}

std::string DescribeEnd(const Task& task, const Program::Verdict& verdict) {
  if (task.time_left() == absl::ZeroDuration()) return "the attempt timed out";
  if (task.withdrawn()) return "the task was withdrawn";
  return verdict.failure.substr(0, verdict.failure.find('\n'));
}

Completion Conclude(const Task& task, const Program::Verdict& verdict, WorkerState& state) {
  using enum Program::Verdict::Ending;
  if (state.notices.Check(task.fence()) == Answering::kDone) return Completion::AlreadySent();
  if (verdict.ending == kSucceeded) return verdict.output;
  Complain(absl::StrCat(api::Quote(task.id()), ", attempt ", task.attempt(), ": ",
                        DescribeEnd(task, verdict)));
  // A service manager signals all of a service's processes, and ours may be a moment behind.
  if (verdict.ending == kTerminated && !state.stop->draining)
    absl::SleepFor(absl::Milliseconds(200));
  if (verdict.ending == kStopped || verdict.ending == kCannotRun ||
      (verdict.ending == kTerminated && state.stop->draining)) {
    return Completion::Postpone();
  }
  if (verdict.ending == kMayWorkLater || state.retry_on.Covers(verdict)) {
    return Completion::Retry(verdict.failure);
  }
  return Completion::Reject(verdict.failure);
}

TaskEnd RunAndConclude(const Task& task, WorkerState& state) {
  state.notices.Expect(task.fence());
  const Program::Verdict verdict = RunTask(task, state);
  TaskEnd end{Conclude(task, verdict, state)};
  state.notices.Forget(task.fence());
  if (verdict.ending == Program::Verdict::Ending::kCannotRun) {
    end.fitness = absl::InvalidArgumentError(verdict.failure);
  }
  return end;
}

}  // namespace

absl::StatusOr<TaskHandler> MakeCommandHandler(const Invocation& invocation, std::size_t at_once,
                                               std::shared_ptr<const StopState> stop) {
  PROMISED_ASSIGN_OR_RETURN(const auto retry_on,
                            invocation.arguments().Parsed("--retry-on", RetryList::Parse));
  PROMISED_ASSIGN_OR_RETURN(Program program, Program::Find(invocation, at_once));
  const std::shared_ptr<WorkerState> state(
      new WorkerState{std::move(program), retry_on.value_or(RetryList()), std::move(stop)});
  if (const absl::Status& status = state->notices.status(); !status.ok()) {
    Complain(absl::StrCat(status.message(), "; a command that runs `complete` will be stopped"));
  }
  return [state](const Task& task) {
    const Deferred<TaskEnd> end;
    try {
      // The state owns processes, so the last to hold it must not be a thread that is detached.
      std::thread([task, &state = *state, end] {
        end.Resolve(RunAndConclude(task, state));
      }).detach();
    } catch (const std::system_error& error) {
      end.Resolve(TaskEnd{Completion::Postpone(), absl::InvalidArgumentError(absl::StrCat(
                                                      "cannot start a thread: ", error.what()))});
    }
    return end.promise();
  };
}

}  // namespace promised::cli
