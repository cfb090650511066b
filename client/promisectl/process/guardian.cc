#include "client/promisectl/process/guardian.h"

#include <sys/prctl.h>
#include <unistd.h>

#include <csignal>
#include <cstdlib>
#include <set>

#include "core/checks/status_macros.h"

namespace promised::cli {
namespace {

[[noreturn]] void GuardUntilClosed(int line) {
  // A signal that is sent to promisectl by its name or its process group must not kill the
  // guardian.
  prctl(PR_SET_NAME, "task-guardian");
  setsid();
  sigset_t all;
  sigfillset(&all);
  sigprocmask(SIG_BLOCK, &all, nullptr);
  for (const int stream : {STDIN_FILENO, STDOUT_FILENO, STDERR_FILENO}) close(stream);

  std::set<pid_t> groups;
  for (pid_t message = 0; read(line, &message, sizeof message) == sizeof message;) {
    if (message > 0) {
      groups.insert(message);
    } else {
      groups.erase(-message);
    }
  }
  for (const pid_t group : groups) kill(-group, SIGKILL);
  std::_Exit(0);
}

}  // namespace

absl::StatusOr<Guardian> Guardian::Start() {
  PROMISED_ASSIGN_OR_RETURN(Pipe line, Pipe::Open());
  const pid_t pid = fork();
  if (pid < 0)
    return absl::ResourceExhaustedError("cannot start a process: " +
                                        std::generic_category().message(errno));
  if (pid > 0) return Guardian(std::move(line.writer));
  line.writer.Close();
  GuardUntilClosed(line.reader.get());
}

// A write this short is atomic. It fails only if someone has killed the guardian.
void Guardian::Tell(pid_t message) const {
  TEMP_FAILURE_RETRY(write(line_.get(), &message, sizeof message));
}

}  // namespace promised::cli
