#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <system_error>
#include <thread>
#include <utility>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/time/clock.h"
#include "client/promisectl/commands/commands.h"
#include "client/promisectl/format/output.h"
#include "client/promisectl/input/invocation.h"
#include "client/promisectl/input/value_arguments.h"
#include "client/promisectl/process/answer_notices.h"
#include "client/promisectl/process/program.h"
#include "client/promisectl/process/retry_list.h"
#include "client/promisectl/process/stop_signals.h"
#include "core/checks/status_macros.h"
#include "promised/worker.h"
#include "proto/json/writer.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

constexpr std::uint32_t kMaxConcurrency = 1000;
// The longest that a withdrawn task's command is left running for a `complete` that is under way.
constexpr absl::Duration kCompleteGrace = absl::Seconds(10);

// The state that the tasks' threads, the signal thread and the loop share.
struct WorkerState {
  RetryList retry_on;
  AnswerNotices notices;
  std::atomic<int> running = 0;
  std::atomic<bool> draining = false;
  std::atomic<bool> stopping = false;
};

std::string TagsJson(const Tags& tags) {
  const auto append = [](std::string* out, const Tags::value_type& tag) {
    absl::StrAppend(out, api::StringJson(tag.first), ":", api::StringJson(tag.second));
  };
  return "{" + absl::StrJoin(tags, ",", append) + "}";
}

Program::Verdict RunTask(const Program& program, const Task& task, WorkerState& state) {
  const Outcome<Value>& source = task.outcome();
  const RemoteError* error = source.fulfilled() ? nullptr : source.reason().As<RemoteError>();
  const Value input = error != nullptr ? error->reason() : source.value();
  std::optional<absl::Time> withdrawn_at;
  const auto should_stop = [&] {
    // A notice is sent before the answer that withdraws the task, so it must be read afterwards.
    if (!withdrawn_at && task.withdrawn()) withdrawn_at = absl::Now();
    const Answering answering = state.notices.Check(task.fence());
    if (state.stopping || task.time_left() == absl::ZeroDuration()) return true;
    if (!withdrawn_at || answering == Answering::kDone) return false;
    return answering != Answering::kUnderWay || absl::Now() - *withdrawn_at > kCompleteGrace;
  };
  return program.Run(
      {{"PROMISED_ID", task.id()},
       {"PROMISED_ATTEMPT", absl::StrCat(task.attempt())},
       {"PROMISED_LEASE_TOKEN", absl::StrCat(task.lease_token())},
       {"PROMISED_PARENT", task.parent()},
       {"PROMISED_TAGS", TagsJson(task.tags())},
       {"PROMISED_SOURCE", task.source()},
       {"PROMISED_SOURCE_STATE", error != nullptr ? "rejected" : "fulfilled"},
       {"PROMISED_SOURCE_CAUSE", error != nullptr ? std::string(Name(error->cause())) : ""},
       {"PROMISED_DECIDED_BY", task.decided_by()},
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
  if (verdict.ending == kTerminated && !state.draining) absl::SleepFor(absl::Milliseconds(200));
  if (verdict.ending == kStopped || verdict.ending == kCannotRun ||
      (verdict.ending == kTerminated && state.draining)) {
    return Completion::Postpone();
  }
  if (verdict.ending == kMayWorkLater || state.retry_on.Covers(verdict)) {
    return Completion::Retry(verdict.failure);
  }
  return Completion::Reject(verdict.failure);
}

Result RunWork(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  PROMISED_ASSIGN_OR_RETURN(const std::uint32_t concurrency,
                            arguments.Count("--concurrency", kMaxConcurrency, 1));
  PROMISED_ASSIGN_OR_RETURN(const std::uint32_t count, arguments.Count("--count", UINT32_MAX, 0));
  PROMISED_ASSIGN_OR_RETURN(const auto retry_on, arguments.Parsed("--retry-on", RetryList::Parse));
  PROMISED_ASSIGN_OR_RETURN(
      const std::string name,
      arguments.NonEmpty("--name", "leave it out for the host and process id"));
  PROMISED_ASSIGN_OR_RETURN(const Program program, Program::Find(invocation, concurrency));

  Loop loop;
  std::optional<Worker> worker;
  const auto state = std::make_shared<WorkerState>();
  state->retry_on = retry_on.value_or(RetryList());
  if (const absl::Status& status = state->notices.status(); !status.ok()) {
    Complain(absl::StrCat(status.message(), "; a command that runs `complete` will be stopped"));
  }
  const auto drain = [&worker, state] {
    worker->Drain();
    if (state->running > 0) Complain("finishing the running tasks; signal again to stop them");
  };
  OnStopSignals({[handle = loop.handle(), state, drain] {
                   state->draining = true;
                   handle.Post(drain);
                 },
                 [state] { state->stopping = true; }});

  // A worker that cannot do its job must not use up the attempts of every task in the queue.
  absl::Status unfit;
  const auto handler = [&](const Task& task) {
    using Done = std::pair<Program::Verdict, Completion>;
    const Deferred<Done> done;
    ++state->running;
    state->notices.Expect(task.fence());
    try {
      std::thread([&program, task, state, done] {
        const Program::Verdict verdict = RunTask(program, task, *state);
        done.Resolve(Done(verdict, Conclude(task, verdict, *state)));
      }).detach();
    } catch (const std::system_error& error) {
      const std::string why = absl::StrCat("cannot start a thread: ", error.what());
      done.Resolve(Done({Program::Verdict::Ending::kCannotRun, {}, why}, Completion::Postpone()));
    }
    return done.promise().Then([&, lease = task.fence()](const Done& ended) {
      state->notices.Forget(lease);
      --state->running;
      if (ended.first.ending == Program::Verdict::Ending::kCannotRun) {
        unfit = absl::InvalidArgumentError(ended.first.failure);
        worker->Drain();
      }
      return ended.second;
    });
  };
  worker.emplace(Client(invocation.options()), arguments.operands[0], handler,
                 WorkerOptions{concurrency, name, count});
  try {
    loop.Wait(worker->done());
  } catch (const StatusError& error) {
    return error.status();
  }
  PROMISED_RETURN_IF_ERROR(unfit);
  return ExitCode::kDone;
}

}  // namespace

Command WorkCommand() {
  return {
      .name = "work",
      .summary = "Run a command for each task of a queue, from its input to its output",
      .operands = "QUEUE -- COMMAND...",
      .min_operands = 2,
      .max_operands = kAnyNumber,
      .flags = {{"--concurrency", "N", "How many to run at once (1; at most 1000)"},
                {"--count", "N", "Exit after this many tasks"},
                {"--retry-on", "LIST",
                 "Also retry on these, besides 75: exit statuses, signal or any"},
                {"--name", "N", "What a step's history calls this worker (HOST:PID)"},
                TypeFlag()},
      .example =
          "promisectl work shout --concurrency 4 -- tr a-z A-Z &\npromisectl submit shout hello "
          "--wait",
      .run = RunWork};
}

}  // namespace promised::cli
