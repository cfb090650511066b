#include "client/promisectl/commands/wait_command.h"

#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/promisectl/commands/commands.h"
#include "client/promisectl/format/describe.h"
#include "client/promisectl/format/output.h"
#include "client/promisectl/format/progress_line.h"
#include "core/checks/status_macros.h"

namespace promised::cli {
namespace {

absl::StatusOr<Snapshot> WaitWithProgress(Invocation& invocation, const std::string& id,
                                          const WaitOptions& options) {
  // The progress line has its own client, which neither retries nor fetches values, so that it
  // never delays the exit.
  ClientOptions progress_options = invocation.options();
  progress_options.retry_for = absl::ZeroDuration();
  progress_options.max_result_bytes = 0;
  std::optional<BlockingClient> progress_client;
  bool may_be_join = true;
  bool unreachable = false;
  const ProgressLine progress([&]() -> std::string {
    if (!may_be_join) return "";
    if (!progress_client) progress_client.emplace(progress_options);
    const absl::StatusOr<Snapshot> promise = progress_client->Get(id);
    const bool was_unreachable = std::exchange(unreachable, absl::IsUnavailable(promise.status()));
    if (unreachable) return "waiting for the server";
    if (!promise.ok()) return "";
    const std::optional<JoinDetail> join = promise->join();
    may_be_join = join && join->settled_count;
    if (!may_be_join) return was_unreachable ? "waiting" : "";
    return absl::StrCat("waiting: ", *join->settled_count, " of ", join->input_count,
                        " inputs settled");
  });
  return invocation.client().Wait(id, options);
}

void PrintValue(const Value& value) {
  if (value.form() == Value::Form::kList) return PrintLine(value.ToJson());
  if (!OutputIsTerminal()) return Print(value.data());
  Print(PrintableLines(value.data()));
  if (!value.data().empty() && !value.data().ends_with('\n')) Print("\n");
}

Result RunWait(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  PROMISED_ASSIGN_OR_RETURN(const auto max_wait, arguments.Duration("--max-wait"));
  return WaitAndPrint(invocation, arguments.operands[0],
                      {.allow_missing = arguments.Has("--allow-missing"),
                       .max_wait = max_wait.value_or(absl::InfiniteDuration())});
}

}  // namespace

Result WaitAndPrint(Invocation& invocation, const std::string& id, const WaitOptions& options) {
  PROMISED_ASSIGN_OR_RETURN(const Snapshot promise, WaitWithProgress(invocation, id, options));
  if (invocation.json()) PrintLine(promise.ToJson());
  if (promise.state() == PromiseState::kRejected) {
    Complain(DescribeRejection(promise, ErrorsAreTerminal()));
    return ExitCodeFor(promise.cause());
  }
  if (!invocation.json()) PrintValue(promise.value());
  return ExitCode::kDone;
}

Command WaitCommand() {
  return {.name = "wait",
          .summary = "Wait for a promise to settle, and print its value",
          .operands = "ID",
          .min_operands = 1,
          .max_operands = 1,
          .flags = {{"--max-wait", "D", "Exit with 5 if it is still pending after this long"},
                    {"--allow-missing", "", "Wait for an unknown id to appear"}},
          .example = "promisectl wait order/42/ready --max-wait 1h",
          .run = RunWait};
}

}  // namespace promised::cli
