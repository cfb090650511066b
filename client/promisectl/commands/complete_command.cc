#include <cstdint>
#include <cstdlib>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "client/promisectl/commands/commands.h"
#include "client/promisectl/commands/write.h"
#include "client/promisectl/format/describe.h"
#include "client/promisectl/format/output.h"
#include "client/promisectl/input/invocation.h"
#include "client/promisectl/input/value_arguments.h"
#include "client/promisectl/input/write_arguments.h"
#include "client/promisectl/process/answer_notices.h"
#include "core/checks/status_macros.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

absl::StatusOr<Fence> ReadLease(Arguments arguments) {
  for (const auto& [flag, variable] :
       {std::pair("--id", "PROMISED_ID"), std::pair("--lease-token", "PROMISED_LEASE_TOKEN")}) {
    if (arguments.Has(flag)) continue;
    const char* inherited = std::getenv(variable);
    if (inherited == nullptr) {
      return absl::InvalidArgumentError(absl::StrCat(
          variable, " is not set; run this inside a command of `promisectl work`, or give ", flag));
    }
    arguments.flags[flag] = {inherited};
  }
  PROMISED_ASSIGN_OR_RETURN(const std::uint64_t token, ReadLeaseTokenFlag(arguments));
  return Fence(*arguments.Text("--id"), token);
}

// For the answers that carry no value.
absl::StatusOr<Completion> ReadPlainCompletion(const Arguments& arguments) {
  const bool create = arguments.Has("--create");
  if (arguments.Has("--file") || arguments.Has("--type") ||
      (!arguments.operands.empty() && !arguments.Has("--suspend"))) {
    return absl::InvalidArgumentError(
        "--from, --retry, --postpone and --suspend take the place of a value, --file and --type");
  }
  if (const auto source = arguments.Text("--from")) return Completion::Adopt(*source, create);
  if (const auto failure = arguments.Text("--retry")) {
    PROMISED_ASSIGN_OR_RETURN(const auto after, arguments.Duration("--after"));
    return Completion::Retry(*failure, after);
  }
  PROMISED_ASSIGN_OR_RETURN(const auto delay, arguments.Duration("--postpone"));
  if (delay) return Completion::Postpone(*delay);
  std::vector<std::string> ids = arguments.flags.at("--suspend");
  ids.insert(ids.end(), arguments.operands.begin(), arguments.operands.end());
  return Completion::Suspend(std::move(ids), create);
}

absl::StatusOr<Completion> ReadCompletion(const Arguments& arguments) {
  PROMISED_RETURN_IF_ERROR(
      arguments.AtMostOne({"--reject", "--from", "--retry", "--postpone", "--suspend"}));
  if (arguments.Has("--after") && !arguments.Has("--retry")) {
    return absl::InvalidArgumentError("--after needs --retry");
  }
  for (const char* flag : {"--from", "--retry", "--postpone", "--suspend"}) {
    if (arguments.Has(flag)) return ReadPlainCompletion(arguments);
  }
  const std::vector<std::string>& operands = arguments.operands;
  const std::optional<std::string> reason = arguments.Text("--reject");
  if (operands.size() > (reason ? 0U : 1U)) {
    return absl::InvalidArgumentError(absl::StrCat(
        "unexpected argument ", api::Quote(operands.back()), "; a task takes one answer"));
  }
  PROMISED_ASSIGN_OR_RETURN(const Value value,
                            ReadValue(arguments, operands.empty() ? reason : operands[0]));
  return reason ? Completion::Reject(value) : Completion(value);
}

Result RunComplete(Invocation& invocation) {
  PROMISED_ASSIGN_OR_RETURN(const Fence lease, ReadLease(invocation.arguments()));
  PROMISED_ASSIGN_OR_RETURN(const Completion completion, ReadCompletion(invocation.arguments()));
  // The worker may hear of the answer from the server before we do.
  SendAnswerNotice(lease, Answering::kUnderWay);
  // Under `work`, giving up would fail the command, and that would reject the step.
  const bool persists =
      std::getenv(kNoticeVariable) != nullptr && !invocation.arguments().Has("--retry-for");
  const Operation operation = Operation::Complete(lease, completion);
  const absl::StatusOr<Answer> answer = persists
                                            ? ApplyThroughOutages(invocation.client(), operation)
                                            : invocation.client().Apply(operation);
  const bool taken = answer.ok() && answer->result != WriteResult::kConflict;
  SendAnswerNotice(lease, taken ? Answering::kDone : Answering::kNo);
  if (!answer.ok()) return answer.status();
  if (invocation.json()) PrintLine(answer->ToJson());
  if (taken) return ExitCode::kDone;
  const std::string summary = Summary(answer->promise);
  Complain(absl::StrCat("conflict: lease ", lease.lease_token, " does not hold the task of ",
                        api::Quote(lease.step), ", so nothing changed; the step is ",
                        std::string(Name(answer->promise.state())), summary.empty() ? "" : ": ",
                        summary));
  return ExitCode::kConflict;
}

}  // namespace

Command CompleteCommand() {
  return {
      .name = "complete",
      .summary = "Answer a task from inside a command of `work`, which is then left to end",
      .operands = "[VALUE]",
      .max_operands = kAnyNumber,
      .flags = {FileFlag(),
                TypeFlag(),
                {"--reject", "R", "Reject the step with this reason"},
                {"--from", "ID", "Settle the step as this promise does"},
                {"--retry", "FAILURE", "Fail this attempt, and ask for another"},
                {"--after", "D", "For --retry: back off for this long"},
                {"--postpone", "D", "Queue the task again after this long; uses no attempt"},
                {"--suspend", "ID...",
                 "Queue it again once any of these has settled; uses no attempt", /*repeats=*/true},
                {"--create", "", "Make a deferred of each of those ids that does not exist yet"},
                {"--id", "ID", "The step (PROMISED_ID)"},
                {"--lease-token", "N", "Its lease (PROMISED_LEASE_TOKEN)"}},
      .example =
          "promisectl work ship -- sh -c 'test -e ready || promisectl complete --postpone 1m'",
      .run = RunComplete};
}

}  // namespace promised::cli
