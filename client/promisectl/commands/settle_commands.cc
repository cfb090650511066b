// The commands that settle a promise, or keep it from being abandoned.

#include <optional>
#include <string>
#include <vector>

#include "client/promisectl/commands/commands.h"
#include "client/promisectl/commands/write.h"
#include "client/promisectl/input/invocation.h"
#include "client/promisectl/input/value_arguments.h"
#include "core/checks/status_macros.h"

namespace promised::cli {
namespace {

SettleOptions ReadSettleFlags(const Arguments& arguments) {
  SettleOptions options;
  options.key = arguments.Text("--key").value_or("");
  options.create_missing = arguments.Has("--create");
  return options;
}

Result Settle(Invocation& invocation, const Operation& operation) {
  PROMISED_ASSIGN_OR_RETURN(const Answer answer, invocation.client().Apply(operation));
  return ReportWrite(invocation, answer);
}

Result RunResolve(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  const std::string& id = arguments.operands[0];
  if (const std::optional<std::string> source = arguments.Text("--from")) {
    if (arguments.operands.size() > 1 || arguments.Has("--file") || arguments.Has("--type")) {
      return absl::InvalidArgumentError("--from takes the place of a value, --file and --type");
    }
    return Settle(invocation, Operation::Adopt(id, *source, ReadSettleFlags(arguments)));
  }
  PROMISED_ASSIGN_OR_RETURN(const Value value, ReadValueArguments(arguments));
  return Settle(invocation, Operation::Resolve(id, value, ReadSettleFlags(arguments)));
}

Result RunReject(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  PROMISED_ASSIGN_OR_RETURN(const Value reason, ReadValueArguments(arguments));
  return Settle(invocation,
                Operation::Reject(arguments.operands[0], reason, ReadSettleFlags(arguments)));
}

Result RunCancel(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  PROMISED_ASSIGN_OR_RETURN(const Value reason, ReadValueArguments(arguments));
  return Settle(invocation,
                Operation::Cancel(arguments.operands[0], reason, ReadSettleFlags(arguments).key));
}

Result RunHeartbeat(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  PROMISED_ASSIGN_OR_RETURN(const auto interval, arguments.Duration("--interval"));
  return Settle(invocation,
                Operation::Heartbeat(arguments.operands[0], interval, arguments.Has("--create")));
}

}  // namespace

std::vector<Command> SettleCommands() {
  const Flag file = FileFlag();
  const Flag type = TypeFlag();
  const Flag create = {"--create", "", "Make the deferred if it does not exist yet"};
  return {
      {.name = "resolve",
       .summary = "Fulfil a deferred with a value, or have it follow another promise",
       .operands = "ID [VALUE]",
       .min_operands = 1,
       .max_operands = 2,
       .flags = {file, type, {"--from", "ID", "Settle it as this promise does"}, create, KeyFlag()},
       .example = "promisectl resolve order/42/paid '{\"eur\":30}' --type json",
       .run = RunResolve},
      {.name = "reject",
       .summary = "Reject a deferred with a reason",
       .operands = "ID [REASON]",
       .min_operands = 1,
       .max_operands = 2,
       .flags = {file, type, create, KeyFlag()},
       .example = "promisectl reject order/42/packed 'no stock'",
       .run = RunReject},
      {.name = "cancel",
       .summary = "Reject a pending promise of any kind, as cancelled",
       .operands = "ID [REASON]",
       .min_operands = 1,
       .max_operands = 2,
       .flags = {file, type, KeyFlag()},
       .example = "promisectl cancel order/42/reminder 'already paid'",
       .run = RunCancel},
      {.name = "heartbeat",
       .summary = "Show that a deferred's resolver is alive; exit with 4 if it should stop",
       .operands = "ID",
       .min_operands = 1,
       .max_operands = 1,
       .flags = {{"--interval", "D", "The heartbeat interval, for a deferred that has none"},
                 create,
                 {"--key", "K", "Ignored, since a heartbeat can always be repeated"}},
       .example = "promisectl create backup --heartbeat 1m\npromisectl heartbeat backup",
       .run = RunHeartbeat},
  };
}

}  // namespace promised::cli
