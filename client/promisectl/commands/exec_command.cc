#include <atomic>
#include <memory>
#include <optional>
#include <string>

#include "absl/strings/str_cat.h"
#include "absl/time/clock.h"
#include "client/promisectl/commands/commands.h"
#include "client/promisectl/commands/write.h"
#include "client/promisectl/format/describe.h"
#include "client/promisectl/format/output.h"
#include "client/promisectl/input/invocation.h"
#include "client/promisectl/input/value_arguments.h"
#include "client/promisectl/process/program.h"
#include "client/promisectl/process/stop_signals.h"
#include "core/checks/status_macros.h"
#include "promised/heartbeat.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

constexpr absl::Duration kDefaultHeartbeat = absl::Seconds(30);

// The command has already run, so its outcome is retried through any outage.
absl::StatusOr<Answer> ApplyThroughOutages(const BlockingClient& client,
                                           const Operation& operation) {
  for (;; absl::SleepFor(absl::Milliseconds(100))) {
    absl::StatusOr<Answer> answer = client.Apply(operation);
    const absl::Status& status = answer.status();
    if (!absl::IsUnavailable(status) && !absl::IsResourceExhausted(status)) return answer;
  }
}

// A rejection is reported as `wait` would, whoever made it.
ExitCode ReportOutcome(const Invocation& invocation, const Answer& answer) {
  if (answer.promise.state() != PromiseState::kRejected) return ReportWrite(invocation, answer);
  if (invocation.json()) PrintLine(answer.ToJson());
  Complain(DescribeRejection(answer.promise, ErrorsAreTerminal()));
  return ExitCodeFor(answer.promise.cause());
}

Result RunExec(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  const std::string& id = arguments.operands[0];
  PROMISED_ASSIGN_OR_RETURN(const auto given, arguments.Duration("--heartbeat"));
  const absl::Duration interval = given.value_or(kDefaultHeartbeat);
  const SettleOptions options = SettleOptions().Key(arguments.Text("--key").value_or(""));
  // A bad key must not come to light only after the command has run.
  PROMISED_RETURN_IF_ERROR(Operation::Resolve(id, Value(), options).status());
  PROMISED_ASSIGN_OR_RETURN(const Program program, Program::Find(invocation, 1));
  const auto stopping = std::make_shared<std::atomic<bool>>(false);
  OnStopSignals({[stopping] { *stopping = true; }});

  const BlockingClient& client = invocation.client();
  PROMISED_ASSIGN_OR_RETURN(const Answer first, client.Apply(Operation::Heartbeat(
                                                    id, interval, /*create_missing=*/true)));
  if (first.result == WriteResult::kConflict) {
    const bool pending = first.promise.state() == PromiseState::kPending;
    Complain(absl::StrCat(api::Quote(id),
                          pending ? " follows another promise" : " has already settled",
                          ", so the command was not run"));
    if (first.promise.state() != PromiseState::kFulfilled) return ReportOutcome(invocation, first);
    if (invocation.json()) PrintLine(first.ToJson());
    return ExitCode::kDone;
  }

  const Heartbeat alive(client, id, interval);
  Program::Verdict verdict =
      program.Run({{"PROMISED_ID", id}}, std::nullopt, [&] { return *stopping || alive.lost(); });
  using enum Program::Verdict::Ending;
  if (verdict.ending == kStopped) {
    verdict.failure +=
        *stopping ? ", because promisectl got a signal" : ", because a heartbeat failed";
  }
  const Operation settle = verdict.ending == kSucceeded
                               ? Operation::Resolve(id, verdict.output, options)
                               : Operation::Reject(id, verdict.failure, options);
  // If the deferred was lost, this is a conflict that shows how.
  PROMISED_ASSIGN_OR_RETURN(const Answer last, ApplyThroughOutages(client, settle));
  const ExitCode code = ReportOutcome(invocation, last);
  Flush();
  DieOfAnyStopSignal();
  return code;
}

}  // namespace

Command ExecCommand() {
  return {
      .name = "exec",
      .summary = "Run a command, with heartbeats, and settle a deferred with its output or failure",
      .operands = "ID -- COMMAND...",
      .min_operands = 2,
      .max_operands = kAnyNumber,
      .flags = {{"--heartbeat", "D", "The heartbeat interval, for a deferred that has none (30s)"},
                TypeFlag(),
                KeyFlag()},
      .example = "promisectl exec build/42 --heartbeat 10s -- make -s all",
      .run = RunExec};
}

}  // namespace promised::cli
