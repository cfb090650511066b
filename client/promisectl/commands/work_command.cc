#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "absl/strings/str_cat.h"
#include "client/promisectl/commands/commands.h"
#include "client/promisectl/format/output.h"
#include "client/promisectl/input/invocation.h"
#include "client/promisectl/post/post_handler.h"
#include "client/promisectl/post/post_settings.h"
#include "client/promisectl/process/command_handler.h"
#include "client/promisectl/process/stop_signals.h"
#include "core/checks/status_macros.h"
#include "promised/worker.h"

namespace promised::cli {
namespace {

constexpr std::uint32_t kMaxConcurrency = 1000;
// A post costs little, and one that hangs should not hold up the rest.
constexpr std::uint32_t kUsualPostsAtOnce = 16;

absl::Status CheckKindOfHandler(const Arguments& arguments) {
  if (arguments.Has("--post") == (arguments.operands.size() > 1)) {
    return absl::InvalidArgumentError(
        absl::StrCat(arguments.Has("--post") ? "give a COMMAND or --post, not both"
                                             : "too few arguments: give -- COMMAND, or --post URL",
                     "; see `promisectl work --help`"));
  }
  if (arguments.Has("--post")) return arguments.AtMostOne({"--post", "--retry-on"});
  for (const Flag& flag : PostFlags()) {
    if (arguments.Has(flag.names)) return absl::InvalidArgumentError(flag.names + " needs --post");
  }
  return absl::OkStatus();
}

Result RunWork(Invocation& invocation) {
  const Arguments& arguments = invocation.arguments();
  PROMISED_RETURN_IF_ERROR(CheckKindOfHandler(arguments));
  const bool posts = arguments.Has("--post");
  PROMISED_ASSIGN_OR_RETURN(
      const std::uint32_t concurrency,
      arguments.Count("--concurrency", kMaxConcurrency, posts ? kUsualPostsAtOnce : 1));
  PROMISED_ASSIGN_OR_RETURN(const std::uint32_t count, arguments.Count("--count", UINT32_MAX, 0));
  PROMISED_ASSIGN_OR_RETURN(
      const std::string name,
      arguments.NonEmpty("--name", "leave it out for the host and process id"));
  const auto stop = std::make_shared<StopState>();
  PROMISED_ASSIGN_OR_RETURN(
      const TaskHandler handle,
      (posts ? MakePostHandler : MakeCommandHandler)(invocation, concurrency, stop));

  Loop loop;
  std::optional<Worker> worker;
  int running = 0;
  const auto drain = [&] {
    worker->Drain();
    if (running > 0) Complain("finishing the running tasks; signal again to stop them");
  };
  OnStopSignals({[on_loop = loop.handle(), stop, drain] {
                   stop->draining = true;
                   on_loop.Post(drain);
                 },
                 [stop] { stop->stopping = true; }});

  absl::Status fitness;
  const auto handler = [&](const Task& task) {
    ++running;
    return handle(task).Then([&](const TaskEnd& end) {
      --running;
      fitness.Update(end.fitness);
      if (!end.fitness.ok()) worker->Drain();
      return end.completion;
    });
  };
  worker.emplace(Client(invocation.options()), arguments.operands[0], handler,
                 WorkerOptions{concurrency, name, count});
  try {
    loop.Wait(worker->done());
  } catch (const StatusError& error) {
    return error.status();
  }
  PROMISED_RETURN_IF_ERROR(fitness);
  return ExitCode::kDone;
}

}  // namespace

Command WorkCommand() {
  std::vector<Flag> flags = {
      {"--concurrency", "N", "How many to run at once (1, or 16 with --post; at most 1000)"},
      {"--count", "N", "Exit after this many tasks"},
      {"--retry-on", "LIST", "Also retry on these, besides 75: exit statuses, signal or any"},
      {"--name", "N", "What a step's history calls this worker (HOST:PID)"},
      {"--type", "T", "Of the value: json, text, bytes or a media type (text, or a response's)"}};
  for (Flag& flag : PostFlags()) flags.push_back(std::move(flag));
  return {.name = "work",
          .summary = "Run a command for each task of a queue, or POST each task to a URL",
          .operands = "QUEUE -- COMMAND...",
          .min_operands = 1,
          .max_operands = kAnyNumber,
          .flags = std::move(flags),
          .example =
              "promisectl work shout --concurrency 4 -- tr a-z A-Z &\n"
              "promisectl submit shout hello --wait\n"
              "promisectl work notify --post https://shop.example/hooks --secret-file hook.secret",
          .run = RunWork};
}

}  // namespace promised::cli
