#include <atomic>
#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <system_error>
#include <thread>

#include "absl/strings/str_cat.h"
#include "client/promisectl/command.h"
#include "client/promisectl/invocation.h"
#include "client/promisectl/output.h"
#include "client/promisectl/program.h"
#include "client/promisectl/stop_signals.h"
#include "client/promisectl/value_arguments.h"
#include "promised/worker.h"
#include "proto/status_macros.h"
#include "proto/text.h"

namespace promised::cli {
namespace {

constexpr std::uint32_t kMaxConcurrency = 1000;

Completion RunTask(const Program& program, const Task& task, const std::atomic<bool>& stopping) {
  const Outcome<Value>& source = task.outcome();
  const RemoteError* error = source.fulfilled() ? nullptr : source.reason().As<RemoteError>();
  const Value input = error != nullptr ? error->reason() : source.value();
  const Program::Verdict verdict = program.Run(
      {{"PROMISED_ID", task.id()},
       {"PROMISED_ATTEMPT", absl::StrCat(task.attempt())},
       {"PROMISED_LEASE_TOKEN", absl::StrCat(task.token())},
       {"PROMISED_SOURCE_STATE", error != nullptr ? "rejected" : "fulfilled"},
       {"PROMISED_SOURCE_CAUSE", error != nullptr ? std::string(Name(error->cause())) : ""}},
      input.form() == Value::Form::kList ? input.ToJson() + "\n" : std::string(input.data()),
      [&] { return stopping || task.withdrawn(); });

  using enum Program::Verdict::Ending;
  if (verdict.ending == kSucceeded) return verdict.output;
  Complain(absl::StrCat(api::Quote(task.id()), ", attempt ", task.attempt(), ": ",
                        task.withdrawn() ? "the task was withdrawn"
                                         : verdict.failure.substr(0, verdict.failure.find('\n'))));
  if (verdict.ending == kFailed) return Completion::Reject(verdict.failure);
  return Completion::Retry(verdict.failure, verdict.ending == kStopped
                                                ? std::optional(absl::ZeroDuration())
                                                : std::nullopt);
}

Result RunWork(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  PROMISED_ASSIGN_OR_RETURN(const std::uint32_t concurrency,
                            arguments.Count("--concurrency", kMaxConcurrency, 1));
  PROMISED_ASSIGN_OR_RETURN(const Program program, Program::Find(invocation));

  Loop loop;
  std::optional<Worker> worker;
  const auto stopping = std::make_shared<std::atomic<bool>>(false);
  const auto drain = [&worker] {
    worker->Drain();
    Complain("finishing the running tasks; signal again to stop them");
  };
  OnStopSignals(
      {[handle = loop.handle(), drain] { handle.Post(drain); }, [stopping] { *stopping = true; }});

  const auto handler = [&](const Task& task) {
    const Deferred<Completion> result;
    try {
      std::thread([&program, task, stopping, result] {
        result.Resolve(RunTask(program, task, *stopping));
      }).detach();
    } catch (const std::system_error& error) {
      result.Resolve(Completion::Retry(absl::StrCat("cannot start a thread: ", error.what())));
    }
    return result.promise();
  };
  worker.emplace(Client(invocation.options()), arguments.operands[0], handler,
                 WorkerOptions{concurrency});
  try {
    loop.Wait(worker->done());
  } catch (const StatusError& error) {
    return error.status();
  }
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
      .flags = {{"--concurrency", "N", "How many to run at once (1; at most 1000)"}, TypeFlag()},
      .example =
          "promisectl work shout --concurrency 4 -- tr a-z A-Z &\npromisectl submit shout hello "
          "--wait",
      .run = RunWork};
}

}  // namespace promised::cli
