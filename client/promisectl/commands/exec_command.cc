#include <atomic>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/promisectl/commands/commands.h"
#include "client/promisectl/commands/write.h"
#include "client/promisectl/format/describe.h"
#include "client/promisectl/format/output.h"
#include "client/promisectl/input/invocation.h"
#include "client/promisectl/input/value_arguments.h"
#include "client/promisectl/input/write_arguments.h"
#include "client/promisectl/process/program.h"
#include "client/promisectl/process/stop_signals.h"
#include "core/checks/status_macros.h"
#include "promised/heartbeat.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

constexpr absl::Duration kDefaultHeartbeat = absl::Seconds(30);

// A rejection is reported as `wait` would, whoever made it.
ExitCode ReportOutcome(const Invocation& invocation, const Answer& answer) {
  if (answer.promise.state() != PromiseState::kRejected || IsFencedOff(invocation, answer)) {
    return ReportWrite(invocation, answer);
  }
  if (invocation.json()) PrintLine(answer.ToJson());
  Complain(DescribeRejection(answer.promise, ErrorsAreTerminal()));
  return ExitCodeFor(answer.promise.cause());
}

// A deferred that needs no Create is made by its first heartbeat.
bool NeedsCreate(const CreateOptions& options) {
  return options.timeout || options.deadline || !options.tags.empty() || !options.parent.empty() ||
         options.lease_token != 0;
}

// Makes the deferred if it is missing. Anything but a conflict means that the command may run.
absl::StatusOr<Answer> Claim(Invocation& invocation, const CreateOptions& options,
                             absl::Duration interval) {
  const std::string& id = invocation.arguments().operands[0];
  const Operation beat = Operation::Heartbeat(id, interval, /*create_missing=*/true);
  PROMISED_RETURN_IF_ERROR(beat.status());
  if (NeedsCreate(options)) {
    PROMISED_ASSIGN_OR_RETURN(Answer made, invocation.client().Create(id, options));
    // What has settled is done, whatever flags it was made with.
    const bool pending = made.promise.state() == PromiseState::kPending;
    if (IsFencedOff(invocation, made) || (made.result == WriteResult::kConflict && pending))
      return made;
  }
  return invocation.client().Apply(beat);
}

ExitCode ReportNotRun(const Invocation& invocation, const Answer& conflict) {
  const Snapshot& stored = conflict.promise;
  const bool pending = stored.state() == PromiseState::kPending;
  if (IsFencedOff(invocation, conflict) || (pending && stored.adopted().empty())) {
    Complain("the command was not run");
    return ReportWrite(invocation, conflict);
  }
  const bool may_retry =
      stored.state() == PromiseState::kRejected && !invocation.arguments().Has("--retry-failed");
  Complain(absl::StrCat(
      api::Quote(stored.id()), pending ? " follows another promise" : " has already settled",
      ", so the command was not run", may_retry ? "; --retry-failed runs it anew" : ""));
  if (stored.state() != PromiseState::kFulfilled) return ReportOutcome(invocation, conflict);
  if (invocation.json()) PrintLine(conflict.ToJson());
  return ExitCode::kDone;
}

Result RunExec(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  const std::string& id = arguments.operands[0];
  PROMISED_RETURN_IF_ERROR(arguments.AtMostOne({"--type", "--no-capture"}));
  PROMISED_ASSIGN_OR_RETURN(const auto given, arguments.Duration("--heartbeat"));
  const absl::Duration interval = given.value_or(kDefaultHeartbeat);
  PROMISED_ASSIGN_OR_RETURN(auto creation, ReadMakeFlags<CreateOptions>(arguments));
  // The key is that of the settlement, so that rivals may both run.
  SettleOptions options = SettleOptions().Key(std::exchange(creation.key, ""));
  if (creation.lease_token != 0) options.Fenced({creation.parent, creation.lease_token});
  // A bad key must not come to light only after the command has run.
  PROMISED_RETURN_IF_ERROR(Operation::Resolve(id, Value(), options).status());
  PROMISED_ASSIGN_OR_RETURN(const Program program, Program::Find(invocation, 1));
  const auto stopping = std::make_shared<std::atomic<bool>>(false);
  OnStopSignals({[stopping] { *stopping = true; }});

  const BlockingClient& client = invocation.client();
  PROMISED_ASSIGN_OR_RETURN(Answer claim, Claim(invocation, creation, interval));
  if (arguments.Has("--retry-failed") && !IsFencedOff(invocation, claim) &&
      claim.promise.state() == PromiseState::kRejected) {
    PROMISED_ASSIGN_OR_RETURN(const Affected deleted,
                              client.Delete(Selection().Id(id), PromiseState::kRejected));
    if (deleted.skipped_count > 0) {
      Complain(api::Quote(id) +
               " was rejected and could not be deleted, so the command was not run");
      ComplainOfSkipped(deleted);
      if (invocation.json()) PrintLine(claim.ToJson());
      return ExitCode::kConflict;
    }
    PROMISED_ASSIGN_OR_RETURN(claim, Claim(invocation, creation, interval));
  }
  if (claim.result == WriteResult::kConflict) return ReportNotRun(invocation, claim);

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
  // The command has run, so its outcome must not be lost. If the deferred was, this is a conflict
  // that shows how.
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
      .flags = WithMakeFlags(
          {{"--heartbeat", "D", "The heartbeat interval, for a deferred that has none (30s)"},
           TypeFlag(),
           {"--no-capture", "", "Pass its standard output on, and fulfil with no value"},
           {"--retry-failed", "", "If ID is rejected, delete it and run again"},
           {"--create", "", "Make a deferred of the parent if it does not exist yet"}}),
      .example = "promisectl exec build/42 --heartbeat 10s -- make -s all",
      .run = RunExec};
}

}  // namespace promised::cli
