#include <optional>
#include <string>
#include <vector>

#include "client/promisectl/commands/commands.h"
#include "client/promisectl/format/output.h"
#include "client/promisectl/format/schedule_formats.h"
#include "client/promisectl/input/invocation.h"
#include "core/checks/status_macros.h"
#include "proto/rules/duration.h"

namespace promised::cli {
namespace {

Result RunAdvance(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  if (arguments.operands.empty() != arguments.Has("--to")) {
    return absl::InvalidArgumentError(
        arguments.Has("--to") ? "give a DURATION or --to, not both"
                              : "`advance` needs a DURATION, such as 30d, or --to TIME");
  }
  AdvanceOptions options;
  PROMISED_ASSIGN_OR_RETURN(options.patience, arguments.Duration("--patience"));
  PROMISED_ASSIGN_OR_RETURN(const auto to, arguments.Time("--to"));
  absl::Duration by;
  if (!to) {
    PROMISED_ASSIGN_OR_RETURN(by, api::ParseDuration(arguments.operands[0]));
  }
  const BlockingClient& client = invocation.client();
  PROMISED_ASSIGN_OR_RETURN(const absl::Time time,
                            to ? client.Advance(*to, options) : client.Advance(by, options));
  PrintLine(invocation.json() ? TimeJson(time) : api::FormatTime(time));
  return ExitCode::kDone;
}

}  // namespace

Command AdvanceCommand() {
  return {.name = "advance",
          .summary = "Move a namespace's time on, if the server has --test-clock, and print it",
          .operands = "[DURATION]",
          .max_operands = 1,
          .flags = {{"--to", "TIME", "Move it to this time, in place of a duration"},
                    {"--patience", "D", "Fail if the workers stay busy for this long (30s)"}},
          .example = "promisectl advance 30d\npromisectl advance --to 2099-01-01T00:00:00Z",
          .run = RunAdvance};
}

}  // namespace promised::cli
