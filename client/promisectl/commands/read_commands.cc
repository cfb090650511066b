// The commands that show promises and the server as they are.

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "client/promisectl/commands/commands.h"
#include "client/promisectl/format/describe.h"
#include "client/promisectl/format/output.h"
#include "client/promisectl/format/queue_formats.h"
#include "client/promisectl/input/id_list.h"
#include "client/promisectl/input/invocation.h"
#include "core/checks/status_macros.h"
#include "proto/rules/duration.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

Result RunGet(Invocation& invocation) {
  PROMISED_ASSIGN_OR_RETURN(const Snapshot promise,
                            invocation.client().Get(invocation.arguments().operands[0]));
  Print(invocation.json() ? promise.ToJson() + "\n" : DescribeInFull(promise, OutputIsTerminal()));
  const std::optional<StepDetail> step = promise.step();
  if (invocation.json() || !step || step->stage != StepStage::kQueued) return ExitCode::kDone;
  PROMISED_ASSIGN_OR_RETURN(const Explanation explanation,
                            invocation.client().Explain(promise.id(), 1));
  for (const QueueStatus& queue : explanation.queues) {
    if (queue.name == step->task_queue) PrintLine("waits in    " + DescribeQueue(queue));
  }
  if (!explanation.nodes.empty() && explanation.nodes[0].limit != QueueLimit::kNone) {
    PrintLine("held back   " + DescribeLimit(explanation.nodes[0].limit));
  }
  return ExitCode::kDone;
}

absl::StatusOr<WatchOptions> ReadWatchFlags(const Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  WatchOptions options{.ids = arguments.operands,
                       .prefix = arguments.Text("--prefix").value_or(""),
                       .allow_missing = arguments.Has("--allow-missing"),
                       .fetch_values = invocation.json()};
  PROMISED_ASSIGN_OR_RETURN(options.tags, arguments.Tags());
  PROMISED_ASSIGN_OR_RETURN(options.parent, arguments.NonEmpty("--parent", "name a promise"));
  PROMISED_ASSIGN_OR_RETURN(options.after_revision, arguments.Number("--after"));
  if (const std::optional<std::string> path = arguments.Text("--from-file")) {
    PROMISED_ASSIGN_OR_RETURN(const auto listed, ReadIdList(*path));
    options.ids.insert(options.ids.end(), listed.begin(), listed.end());
    // With no ids, the watch would be on the whole namespace.
    if (options.ids.empty()) return absl::InvalidArgumentError("--from-file gave no ids to watch");
  }
  return options;
}

Result RunWatch(Invocation& invocation) {
  PROMISED_ASSIGN_OR_RETURN(const WatchOptions options, ReadWatchFlags(invocation));
  PROMISED_ASSIGN_OR_RETURN(const auto count, invocation.arguments().Number("--count"));
  PROMISED_ASSIGN_OR_RETURN(Watcher watcher, invocation.client().Watch(options));
  for (std::uint64_t printed = 0; printed != count; ++printed) {
    PROMISED_ASSIGN_OR_RETURN(const std::optional<Snapshot> settled, watcher.Next());
    if (!settled) break;
    PrintLine(invocation.json() ? settled->ToJson() : WatchRow(*settled));
    Flush();
  }
  return ExitCode::kDone;
}

Result RunStatus(Invocation& invocation) {
  PROMISED_ASSIGN_OR_RETURN(const ServerStatus status, invocation.client().Status());
  const auto verdict = [&status]() -> Result {
    if (status.not_ready.empty()) return ExitCode::kDone;
    return absl::UnavailableError("the server is not ready: " + status.not_ready);
  };
  if (invocation.json()) {
    PrintLine(status.json);
    return verdict();
  }
  const auto print = [](const std::string& name, const absl::AlphaNum& value) {
    constexpr std::size_t kColumn = 17;
    PrintLine(name + std::string(kColumn - name.size(), ' ') + api::Printable(absl::StrCat(value)));
  };
  print("version", status.version);
  print("store", status.store);
  print("namespace", invocation.options().namespace_name);
  if (status.test_time) print("test_time", api::FormatTime(*status.test_time));
  print("revision", status.revision);
  print("oldest_revision", status.oldest_revision);
  print("pending", status.pending);
  print("total_pending", status.total_pending);
  print("streams", status.streams);
  print("waits", status.waits);
  if (!status.namespaces.empty()) print("namespaces", absl::StrJoin(status.namespaces, " "));
  for (const QueueStatus& queue : status.queues) print("queue", DescribeQueue(queue));
  return verdict();
}

}  // namespace

std::vector<Command> ReadCommands() {
  return {
      {.name = "get",
       .summary = "Print a promise as it is now",
       .operands = "ID",
       .min_operands = 1,
       .max_operands = 1,
       .example = "promisectl get order/42/paid --json",
       .run = RunGet},
      ListCommand(),
      {.name = "watch",
       .summary = "Print settlements as they happen; on ids, until all have settled",
       .operands = "[ID...]",
       .max_operands = kAnyNumber,
       .flags = {{"--prefix", "P", "Only ids that start with this"},
                 {"--tag", "K=V", "Only promises with this tag; may be repeated", /*repeats=*/true},
                 {"--parent", "ID", "Only the children of this promise"},
                 {"--after", "REVISION", "Start after this revision; 0 is the whole history"},
                 {"--count", "N", "Exit after this many"},
                 {"--allow-missing", "", "Wait for unknown ids to appear"},
                 {"--from-file", "FILE", "More ids, one on each line; - is standard input"}},
       .example = "promisectl watch --prefix order/ --after 0 --json",
       .run = RunWatch},
      {.name = "status",
       .summary = "Print the server's version, store, counts and queues, if it is serving",
       .example = "promisectl status --retry-for 30s",
       .run = RunStatus},
  };
}

}  // namespace promised::cli
