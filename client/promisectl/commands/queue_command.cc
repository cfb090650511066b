#include <cstdint>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "client/cpp/api/conversions.h"
#include "client/promisectl/commands/commands.h"
#include "client/promisectl/commands/write.h"
#include "client/promisectl/format/output.h"
#include "client/promisectl/format/queue_formats.h"
#include "client/promisectl/input/invocation.h"
#include "core/checks/status_macros.h"
#include "proto/rules/rate.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

Result PrintQueues(Invocation& invocation) {
  const bool json = invocation.json();
  // The heading waits for the first page, so that a failure prints none.
  bool needs_heading = !json;
  PROMISED_RETURN_IF_ERROR(invocation.client().ListQueues([&](const QueueStatus& queue) {
    if (std::exchange(needs_heading, false)) PrintLine(QueueHeading());
    PrintLine(json ? queue.ToJson() : QueueRow(queue));
    if (json) return true;
    for (const QueueGroup& group : queue.groups) PrintLine("  " + DescribeGroup(group));
    return true;
  }));
  if (needs_heading) PrintLine(QueueHeading());
  return ExitCode::kDone;
}

absl::StatusOr<std::uint32_t> ParseLimit(const std::string& text) {
  if (text == "none") return 0;
  const std::uint64_t limit = ParseNumber(text).value_or(0);
  if (limit > 0 && limit <= UINT32_MAX) return static_cast<std::uint32_t>(limit);
  return absl::InvalidArgumentError(
      absl::StrCat(api::Quote(text), " is not a whole number from 1 to ", UINT32_MAX, ", or none"));
}

absl::StatusOr<QueueSettings> ReadLimits(const Arguments& arguments) {
  QueueSettings settings;
  PROMISED_ASSIGN_OR_RETURN(settings.concurrency, arguments.Parsed("--concurrency", ParseLimit));
  PROMISED_ASSIGN_OR_RETURN(const auto rate, arguments.Parsed("--rate", api::ParseRate));
  if (rate) settings.rate = remote::FromMessage(*rate);
  PROMISED_ASSIGN_OR_RETURN(settings.group_concurrency,
                            arguments.Parsed("--group-concurrency", ParseLimit));
  PROMISED_ASSIGN_OR_RETURN(const auto group_rate,
                            arguments.Parsed("--group-rate", api::ParseRate));
  if (group_rate) settings.group_rate = remote::FromMessage(*group_rate);
  PROMISED_ASSIGN_OR_RETURN(settings.group_runs, arguments.Parsed("--group-runs", ParseLimit));
  return settings;
}

Result RunQueue(Invocation& invocation) {
  const std::vector<std::string>& operands = invocation.arguments().operands;
  const std::string& action = operands[0];
  if (action != "list" && action != "pause" && action != "resume" && action != "set") {
    return absl::InvalidArgumentError(
        absl::StrCat("unknown action ", api::Quote(action), "; use list, pause, resume or set"));
  }
  if ((action == "list") != (operands.size() == 1)) {
    return absl::InvalidArgumentError(
        absl::StrCat("`queue ", action, action == "list" ? "` takes no queue" : "` needs a queue"));
  }
  PROMISED_ASSIGN_OR_RETURN(QueueSettings settings, ReadLimits(invocation.arguments()));
  const bool limits = settings.concurrency || settings.rate || settings.group_concurrency ||
                      settings.group_rate || settings.group_runs;
  if ((action == "set") != limits) {
    return absl::InvalidArgumentError(action == "set"
                                          ? "`queue set` needs --concurrency or --rate, or "
                                            "--group-concurrency, --group-rate or --group-runs"
                                          : "only `queue set` takes limits");
  }
  if (action == "list") return PrintQueues(invocation);
  if (action != "set") settings.paused = action == "pause";
  return ApplyAndReport(invocation, Operation::ConfigureQueue(operands[1], settings));
}

}  // namespace

Command QueueCommand() {
  return {
      .name = "queue",
      .summary = "List the queues, or pause, resume or limit one for all of its workers",
      .operands = "(list | pause QUEUE | resume QUEUE | set QUEUE)",
      .min_operands = 1,
      .max_operands = 2,
      .flags = {{"--concurrency", "N", "For set: the most leases at once, or none"},
                {"--rate", "N/D", "For set: the most leases in a period, as in 100/1m, or none"},
                {"--group-concurrency", "N",
                 "For set: the most leases at once for each group, or none"},
                {"--group-rate", "N/D",
                 "For set: the most leases in a period for each group, or none"},
                {"--group-runs", "N",
                 "For set: the most tasks of each group that have begun and not settled, or none"}},
      .example =
          "promisectl queue set mail --concurrency 4 --rate 100/1m\n"
          "promisectl queue set import --group-concurrency 2 --group-runs 1\n"
          "promisectl queue list",
      .run = RunQueue};
}

}  // namespace promised::cli
