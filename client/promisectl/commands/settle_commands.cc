// The commands that settle a deferred, or keep it from being abandoned.

#include <optional>
#include <string>
#include <vector>

#include "client/promisectl/commands/commands.h"
#include "client/promisectl/commands/write.h"
#include "client/promisectl/input/invocation.h"
#include "client/promisectl/input/value_arguments.h"
#include "client/promisectl/input/write_arguments.h"
#include "core/checks/status_macros.h"

namespace promised::cli {
namespace {

Result RunResolve(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  const std::string& id = arguments.operands[0];
  PROMISED_ASSIGN_OR_RETURN(const auto options, ReadWriteFlags<SettleOptions>(arguments));
  if (const std::optional<std::string> source = arguments.Text("--from")) {
    if (arguments.operands.size() > 1 || arguments.Has("--file") || arguments.Has("--type")) {
      return absl::InvalidArgumentError("--from takes the place of a value, --file and --type");
    }
    return ApplyAndReport(invocation, Operation::Adopt(id, *source, options));
  }
  PROMISED_ASSIGN_OR_RETURN(const Value value, ReadValueArguments(arguments));
  return ApplyAndReport(invocation, Operation::Resolve(id, value, options));
}

Result RunReject(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  PROMISED_ASSIGN_OR_RETURN(const auto options, ReadWriteFlags<SettleOptions>(arguments));
  PROMISED_ASSIGN_OR_RETURN(const Value reason, ReadValueArguments(arguments));
  return ApplyAndReport(invocation, Operation::Reject(arguments.operands[0], reason, options));
}

Result RunHeartbeat(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  PROMISED_ASSIGN_OR_RETURN(const auto interval, arguments.Duration("--interval"));
  return ApplyAndReport(
      invocation, Operation::Heartbeat(arguments.operands[0], interval, arguments.Has("--create")));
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
       .flags =
           WithWriteFlags({file, type, {"--from", "ID", "Settle it as this promise does"}, create}),
       .example = "promisectl resolve order/42/paid '{\"eur\":30}' --type json",
       .run = RunResolve},
      {.name = "reject",
       .summary = "Reject a deferred with a reason",
       .operands = "ID [REASON]",
       .min_operands = 1,
       .max_operands = 2,
       .flags = WithWriteFlags({file, type, create}),
       .example = "promisectl reject order/42/packed 'no stock'",
       .run = RunReject},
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
