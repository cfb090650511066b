#include <cstdlib>
#include <string>
#include <utility>
#include <vector>

#include "absl/synchronization/mutex.h"
#include "client/promisectl/commands/commands.h"
#include "client/promisectl/format/output.h"
#include "client/promisectl/input/command_line.h"
#include "client/promisectl/input/invocation.h"
#include "proto/json/writer.h"
#include "proto/text/library_log.h"

namespace promised::cli {
namespace {

std::vector<Command> AllCommands() {
  std::vector<Command> commands;
  for (const std::vector<Command>& group :
       {MakeCommands(),
        {ScheduleCommand()},
        SettleCommands(),
        SelectionCommands(),
        {WaitCommand(), SendCommand(), ReadTopicCommand()},
        {WorkCommand(), CompleteCommand(), ExecCommand()},
        ReadCommands(),
        RunCommands(),
        {ExplainCommand(), ApplyCommand(), QueueCommand(), NamespaceCommand()},
        AccessCommands(),
        {ExportCommand(), AdvanceCommand(), BenchCommand()}}) {
    commands.insert(commands.end(), group.begin(), group.end());
  }
  return commands;
}

// Skips all destructors: scripts run this program in loops, and taking gRPC down is slow.
[[noreturn]] void Exit(const Result& result, bool json) {
  if (!result.ok()) {
    if (json) PrintLine(api::ErrorJson(result.status()));
    Complain(std::string(result.status().message()));
  }
  Flush();
  std::_Exit(static_cast<int>(result.ok() ? *result : ExitCodeFor(result.status())));
}

[[noreturn]] void RunAndExit(std::vector<std::string> words) {
  const std::vector<Command> commands = AllCommands();
  absl::StatusOr<CommandLine> line = ParseCommandLine(std::move(words), commands, CommonFlags());
  if (!line.ok()) Exit(line.status(), /*json=*/false);
  if (line->command == nullptr) {
    Print(line->text);
    Exit(ExitCode::kDone, /*json=*/false);
  }
  absl::StatusOr<ClientOptions> options = ReadClientOptions(line->arguments);
  if (!options.ok()) Exit(options.status(), line->arguments.Has("--json"));
  Invocation invocation(std::move(line->arguments), *std::move(options));
  Exit(line->command->run(invocation), invocation.json());
}

}  // namespace
}  // namespace promised::cli

int main(int argc, char** argv) {
  // Debian builds abseil with this on, which slows every lock inside gRPC.
  absl::SetMutexDeadlockDetectionMode(absl::OnDeadlockCycle::kIgnore);
  // It would report each failed handshake, and the error that ends the command has the cause.
  if (std::getenv("GRPC_VERBOSITY") == nullptr) {
    promised::api::RedirectLibraryLog<promised::api::DropLogLine>();
  }
  promised::cli::ReserveStandardStreams();
  promised::cli::RunAndExit({argv + 1, argv + argc});
}
