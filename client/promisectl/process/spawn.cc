#include "client/promisectl/process/spawn.h"

#include <sched.h>
#include <sys/wait.h>
#include <unistd.h>

#include <array>
#include <csignal>
#include <utility>

#include "absl/strings/str_cat.h"
#include "client/promisectl/process/open_files.h"
#include "core/checks/mutex.h"
#include "core/checks/status_macros.h"
#include "proto/text/text.h"

namespace promised::cli {
namespace {

constexpr std::size_t kFilesPerChild = 3;

// All that a child needs before its exec, during which it shares our memory.
struct Launch {
  const Guardian& guardian;
  const rlimit& open_files;
  const char* path;
  std::vector<char*> arguments;
  std::vector<char*> variables;
  std::array<int, 3> streams;
  int error = 0;
};

// Our other threads are running, so nothing here allocates or locks. The child names itself to the
// guardian, which leaves no moment at which it could outlive us.
int RunLaunch(void* pointer) {
  Launch& launch = *static_cast<Launch*>(pointer);
  setsid();
  launch.guardian.Watch(getpid());
  std::signal(SIGPIPE, SIG_DFL);
  std::signal(SIGTERM, SIG_DFL);
  sigset_t none;
  sigemptyset(&none);
  sigprocmask(SIG_SETMASK, &none, nullptr);
  for (int stream = 0; stream < 3; ++stream) {
    if (launch.streams[stream] >= 0) dup2(launch.streams[stream], stream);
  }
  setrlimit(RLIMIT_NOFILE, &launch.open_files);
  execve(launch.path, launch.arguments.data(), launch.variables.data());
  launch.error = errno;
  return 127;
}

std::vector<char*> NullTerminated(std::vector<std::string>& strings) {
  std::vector<char*> pointers;
  pointers.reserve(strings.size() + 1);
  for (std::string& text : strings) pointers.push_back(text.data());
  pointers.push_back(nullptr);
  return pointers;
}

absl::Status CannotStart(const std::string& path, int error) {
  std::string why = std::generic_category().message(error);
  if (error == ENOEXEC) why = "it is not a program, and has no #! line";
  if (error == ENOENT && access(path.c_str(), F_OK) == 0) {
    why = "its interpreter is missing; check its #! line, and that it does not end in CRLF";
  }
  const bool passing =
      error == EAGAIN || error == ENOMEM || error == ENFILE || error == EMFILE || error == ETXTBSY;
  return {passing ? absl::StatusCode::kResourceExhausted : absl::StatusCode::kInvalidArgument,
          absl::StrCat("cannot run ", api::Quote(path), ": ", why)};
}

}  // namespace

absl::StatusOr<Spawner> Spawner::Make(std::size_t children) {
  PROMISED_ASSIGN_OR_RETURN(const rlimit given, MakeRoomForTasks(children, kFilesPerChild));
  PROMISED_ASSIGN_OR_RETURN(Guardian guardian, Guardian::Start());
  return Spawner(std::move(guardian), given);
}

absl::StatusOr<Spawned> Spawner::Start(const std::string& path, std::vector<std::string> argv,
                                       std::vector<std::string> environment, bool piped_input,
                                       bool piped_output) const {
  // One at a time, since a start takes twice the files that a run does.
  static Mutex mutex;
  const MutexLock lock(mutex);
  Pipe in;
  if (piped_input) {
    PROMISED_ASSIGN_OR_RETURN(in, Pipe::Open());
    fcntl(in.writer.get(), F_SETFL, O_NONBLOCK);
  }
  Pipe out;
  if (piped_output) {
    PROMISED_ASSIGN_OR_RETURN(out, Pipe::Open());
  }
  PROMISED_ASSIGN_OR_RETURN(Pipe err, Pipe::Open());
  Launch launch{.guardian = guardian_,
                .open_files = open_files_,
                .path = path.c_str(),
                .arguments = NullTerminated(argv),
                .variables = NullTerminated(environment),
                .streams = {in.reader.get(), out.writer.get(), err.writer.get()}};

  // A fork would copy the page tables of every thread's stack. This returns after the exec.
  alignas(16) std::array<char, std::size_t{64} << 10> stack;
  const pid_t pid =
      clone(RunLaunch, stack.data() + stack.size(), CLONE_VM | CLONE_VFORK | SIGCHLD, &launch);
  if (pid < 0) return CannotStart(path, errno);
  if (launch.error == 0) {
    return Spawned{pid, std::move(in.writer), std::move(out.reader), std::move(err.reader)};
  }
  Reap(pid);
  return CannotStart(path, launch.error);
}

int Spawner::Reap(pid_t pid) const {
  kill(-pid, SIGKILL);
  guardian_.Forget(pid);
  int status = 0;
  TEMP_FAILURE_RETRY(waitpid(pid, &status, 0));
  return status;
}

}  // namespace promised::cli
