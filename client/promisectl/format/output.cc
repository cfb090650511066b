#include "client/promisectl/format/output.h"

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <system_error>

#include "client/promisectl/format/exit_code.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

[[noreturn]] void DieOfOutputError() {
  const int error = errno;
  // The signal did not come by itself, so the parent had it ignored.
  if (error == EPIPE && std::signal(SIGPIPE, SIG_DFL) != SIG_ERR) std::raise(SIGPIPE);
  std::fprintf(stderr, "promisectl: cannot write to standard output: %s\n", std::strerror(error));
  std::_Exit(static_cast<int>(ExitCode::kInvalid));
}

}  // namespace

// A closed stream is reopened in the opposite direction, so that using it still fails.
void ReserveStandardStreams() {
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) {
    if (fcntl(stream, F_GETFD) < 0) open("/dev/null", stream == STDIN_FILENO ? O_WRONLY : O_RDONLY);
  }
}

bool ErrorsAreTerminal() { return isatty(STDERR_FILENO) != 0; }

bool OutputIsTerminal() { return isatty(STDOUT_FILENO) != 0; }

void Print(std::string_view bytes) {
  if (bytes.empty()) return;
  if (std::fwrite(bytes.data(), 1, bytes.size(), stdout) != bytes.size()) DieOfOutputError();
}

void PrintLine(std::string_view line) {
  Print(line);
  Print("\n");
}

void Flush() {
  if (std::fflush(stdout) != 0) DieOfOutputError();
}

void Complain(std::string_view message) {
  Flush();
  if (message.ends_with('\n')) message.remove_suffix(1);
  const std::string line = "promisectl: " + PrintableLines(message) + "\n";
  std::fwrite(line.data(), 1, line.size(), stderr);
}

absl::Status CannotWrite(const std::string& path) {
  const std::string reason = std::generic_category().message(errno);
  return absl::InvalidArgumentError("cannot write " + api::Quote(path) + ": " + reason);
}

std::string PrintableLines(std::string_view bytes) {
  std::string shown;
  for (;;) {
    const std::size_t end = bytes.find_first_of("\n\t");
    shown += api::Printable(bytes.substr(0, end));
    if (end == std::string_view::npos) return shown;
    shown += bytes[end];
    bytes.remove_prefix(end + 1);
  }
}

}  // namespace promised::cli
