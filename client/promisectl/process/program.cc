#include "client/promisectl/process/program.h"

#include <sys/stat.h>
#include <sysexits.h>
#include <unistd.h>

#include <csignal>
#include <cstdlib>
#include <utility>

#include <filesystem>
#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_split.h"
#include "absl/time/clock.h"
#include "client/promisectl/format/output.h"
#include "client/promisectl/input/value_arguments.h"
#include "core/checks/status_macros.h"
#include "proto/rules/limits.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

bool IsExecutableFile(const std::string& path) {
  struct stat file{};
  return stat(path.c_str(), &file) == 0 && S_ISREG(file.st_mode) && access(path.c_str(), X_OK) == 0;
}

absl::StatusOr<std::string> LookUpProgram(const std::string& name) {
  const std::string problem = "cannot run " + api::Quote(name);
  if (name.find('/') != std::string::npos) {
    if (IsExecutableFile(name)) return name;
    return absl::InvalidArgumentError(problem + (access(name.c_str(), F_OK) == 0
                                                     ? ": it is not an executable file"
                                                     : ": no such file"));
  }
  const char* folders = std::getenv("PATH");
  for (const absl::string_view folder :
       absl::StrSplit(folders != nullptr ? folders : "/bin:/usr/bin", ':')) {
    std::string path = absl::StrCat(folder.empty() ? "." : folder, "/", name);
    if (IsExecutableFile(path)) return path;
  }
  return absl::InvalidArgumentError(
      problem + ": no such program on PATH. No shell is used; for one, write -- sh -c '...'");
}

// A promisectl that the program runs then reaches the same promises, with the same rights.
void PassOn(const ClientOptions& options, Program::Variables& environment) {
  const auto set = [&](const char* name, const std::string& value) {
    if (!value.empty()) environment[name] = value;
  };
  const auto set_path = [&](const char* name, const std::string& path) {
    std::error_code error;
    if (!path.empty()) set(name, std::filesystem::absolute(path, error));
  };
  set("PROMISED_SERVER", absl::StrJoin(options.servers, ","));
  set("PROMISED_NAMESPACE", options.namespace_name);
  set("PROMISED_TOKEN", options.token);
  set("PROMISED_TLS", options.tls ? "1" : "");
  set("PROMISED_PLAINTEXT_TOKEN", options.plaintext_token ? "1" : "");
  set_path("PROMISED_TLS_CA", options.tls_ca);
  set_path("PROMISED_TLS_CLIENT_CERT", options.tls_client_cert);
  set_path("PROMISED_TLS_CLIENT_KEY", options.tls_client_key);
}

std::string DescribeFailure(const ChildExit& exit) {
  std::string status = exit.signal != 0 ? absl::StrCat("killed by signal ", exit.signal)
                                        : absl::StrCat("exit status ", exit.exit_code);
  const std::string tail(absl::StripAsciiWhitespace(exit.error_tail));
  if (tail.empty()) return status;
  return absl::StrCat(status, ": ", api::IsUtf8(tail) ? tail : PrintableLines(tail));
}

}  // namespace

absl::StatusOr<Program> Program::Find(const Invocation& invocation, std::size_t at_once) {
  const std::vector<std::string>& operands = invocation.arguments().operands;
  PROMISED_ASSIGN_OR_RETURN(std::string path, LookUpProgram(operands[1]));
  PROMISED_ASSIGN_OR_RETURN(auto type, ReadTypeFlag(invocation.arguments()));
  // A child need not read its input. And if our parent ignored SIGCHLD, exit codes would be lost.
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGCHLD, SIG_DFL);
  PROMISED_ASSIGN_OR_RETURN(Spawner spawner, Spawner::Make(at_once));

  Program program(std::move(spawner));
  program.path_ = std::move(path);
  program.argv_.assign(operands.begin() + 1, operands.end());
  program.type_ = std::move(type);
  program.captures_ = !invocation.arguments().Has("--no-capture");
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::pair<std::string, std::string> variable =
        absl::StrSplit(*entry, absl::MaxSplits('=', 1));
    program.environment_.insert(variable);
  }
  PassOn(invocation.options(), program.environment_);
  return program;
}

Program::Verdict Program::Run(const Variables& variables, std::optional<std::string_view> input,
                              absl::FunctionRef<bool()> should_stop) const {
  using enum Verdict::Ending;
  Variables all = variables;
  all.insert(environment_.begin(), environment_.end());
  std::vector<std::string> environment;
  for (const auto& [name, value] : all) {
    if (value) environment.push_back(absl::StrCat(name, "=", *value));
  }

  for (bool told = false; !should_stop(); absl::SleepFor(absl::Milliseconds(100))) {
    absl::StatusOr<Spawned> child =
        spawner_.Start(path_, argv_, environment, input.has_value(), captures_);
    if (child.ok())
      return Judge(Supervise(spawner_, *std::move(child), input.value_or(""), should_stop));
    const std::string why(child.status().message());
    if (!absl::IsResourceExhausted(child.status())) return {kCannotRun, {}, why};
    if (!std::exchange(told, true)) Complain(why + "; trying again");
  }
  return Judge({.stopped = true});
}

Program::Verdict Program::Judge(const ChildExit& exit) const {
  using enum Verdict::Ending;
  if (exit.stopped) return {kStopped, {}, "the command was stopped"};
  if (exit.overflowed) {
    return {kFailed,
            {},
            absl::StrCat("the command's output is longer than the limit of ", api::kMaxValueBytes,
                         " bytes (", api::kMaxValueBytes / api::kMiB,
                         " MiB); store it elsewhere, and print where")};
  }
  if (exit.signal != 0 || exit.exit_code != 0) {
    // A shell reports a signal as an exit code.
    const int signal = exit.signal != 0 ? exit.signal : exit.exit_code - 128;
    Verdict verdict{
        kFailed, {}, DescribeFailure(exit), exit.exit_code, signal > 0 && signal < NSIG};
    if (exit.exit_code == EX_TEMPFAIL) verdict.ending = kMayWorkLater;
    if (signal == SIGTERM || signal == SIGINT || signal == SIGHUP) verdict.ending = kTerminated;
    return verdict;
  }
  if (exit.unfinished) {
    return {kFailed,
            {},
            "the command exited, but a process that it started kept its standard output open; wait "
            "for that process, or redirect its output"};
  }
  if (!captures_) return {kSucceeded};
  const Value output = TypedValue(exit.output, type_);
  const absl::Status valid = Operation::Resolve("any", output).status();
  if (valid.ok()) return {kSucceeded, output};
  return {kFailed, {}, absl::StrCat("the command's output was refused: ", valid.message())};
}

}  // namespace promised::cli
