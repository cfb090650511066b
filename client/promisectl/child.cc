#include "client/promisectl/child.h"

#include <poll.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <csignal>
#include <cstdio>
#include <optional>
#include <utility>

#include "absl/strings/str_cat.h"
#include "proto/limits.h"
#include "proto/status_macros.h"
#include "proto/text.h"

namespace promised::cli {
namespace {

constexpr std::chrono::seconds kStopGrace{5};
constexpr std::size_t kErrorTailBytes = 900;  // So that it fits in the failure of a retry.
constexpr std::size_t kChunkBytes = std::size_t{64} << 10;

std::vector<char*> NullTerminated(std::vector<std::string>& strings) {
  std::vector<char*> pointers;
  pointers.reserve(strings.size() + 1);
  for (std::string& text : strings) pointers.push_back(text.data());
  pointers.push_back(nullptr);
  return pointers;
}

absl::Status CannotStart(const std::string& path, int error) {
  return absl::InvalidArgumentError(
      absl::StrCat("cannot run ", api::Quote(path), ": ", std::generic_category().message(error)));
}

// Appends what is there, and closes the pipe at its end.
void ReadChunk(Descriptor& pipe, std::string& bytes) {
  std::array<char, kChunkBytes> chunk;
  const ssize_t size = read(pipe.get(), chunk.data(), chunk.size());
  if (size > 0) {
    bytes.append(chunk.data(), size);
  } else if (size == 0 || errno != EINTR) {
    pipe.Close();
  }
}

}  // namespace

absl::StatusOr<Child> Child::Start(const Guardian& guardian, const std::string& path,
                                   std::vector<std::string> argv,
                                   std::vector<std::string> environment, bool piped_input) {
  const std::vector<char*> arguments = NullTerminated(argv);
  const std::vector<char*> variables = NullTerminated(environment);
  Pipe in;
  if (piped_input) {
    PROMISED_ASSIGN_OR_RETURN(in, Pipe::Open());
    fcntl(in.writer.get(), F_SETFL, O_NONBLOCK);
  }
  PROMISED_ASSIGN_OR_RETURN(Pipe out, Pipe::Open());
  PROMISED_ASSIGN_OR_RETURN(Pipe err, Pipe::Open());
  PROMISED_ASSIGN_OR_RETURN(Pipe failure, Pipe::Open());

  const pid_t pid = fork();
  if (pid < 0) return CannotStart(path, errno);
  if (pid == 0) {
    // Other threads may have held locks at the fork, so nothing here allocates. The child names
    // itself to the guardian, which leaves no moment at which it could outlive us.
    setsid();
    guardian.Watch(getpid());
    std::signal(SIGPIPE, SIG_DFL);
    std::signal(SIGTERM, SIG_DFL);
    sigset_t none;
    sigemptyset(&none);
    sigprocmask(SIG_SETMASK, &none, nullptr);
    if (piped_input) dup2(in.reader.get(), STDIN_FILENO);
    dup2(out.writer.get(), STDOUT_FILENO);
    dup2(err.writer.get(), STDERR_FILENO);
    execve(path.c_str(), arguments.data(), variables.data());
    const int error = errno;
    TEMP_FAILURE_RETRY(write(failure.writer.get(), &error, sizeof error));
    _exit(127);
  }

  Child child(guardian, pid, std::move(in.writer), std::move(out.reader), std::move(err.reader));
  failure.writer.Close();
  int error = 0;
  if (TEMP_FAILURE_RETRY(read(failure.reader.get(), &error, sizeof error)) <= 0) return child;
  child.Reap();
  return CannotStart(path, error);
}

Child::Child(const Guardian& guardian, pid_t pid, Descriptor in, Descriptor out, Descriptor err)
    : guardian_(guardian),
      pid_(pid),
      in_(std::move(in)),
      out_(std::move(out)),
      err_(std::move(err)) {}

ChildExit Child::Finish(std::string_view input, absl::FunctionRef<bool()> should_stop) {
  using Clock = std::chrono::steady_clock;
  constexpr int kLongestPauseMs = 50;
  std::optional<Clock::time_point> kill_time;
  // An exit comes just after the pipes close, so the pause is short after any news from them.
  for (int pause_ms = 1;;) {
    // While a group is stopping, open pipes show that some of it is still tidying up.
    if (HasExited() && (!kill_time || (!out_ && !err_))) break;
    if (kill_time && Clock::now() >= *kill_time) break;
    if (!kill_time && (exit_.overflowed || should_stop())) {
      exit_.stopped = !exit_.overflowed;
      kill(-pid_, SIGTERM);
      kill(-pid_, SIGCONT);
      kill_time = Clock::now() + kStopGrace;
    }
    pause_ms = Exchange(input, pause_ms) ? 1 : std::min(2 * pause_ms, kLongestPauseMs);
  }
  Reap();

  // A process that left the group may write for ever, so take no more than a pipe can hold.
  in_.Close();
  for (std::size_t taken = 0; taken <= api::kMiB && Exchange(input, 0);) taken += kChunkBytes;
  return std::move(exit_);
}

// It is left unreaped, so that no other process can take its number while we may signal its group.
bool Child::HasExited() const {
  siginfo_t info{};
  return waitid(P_PID, pid_, &info, WEXITED | WNOHANG | WNOWAIT) != 0 || info.si_pid != 0;
}

// Whether any pipe was ready.
bool Child::Exchange(std::string_view& input, int timeout_ms) {
  if (input.empty()) in_.Close();
  std::array<pollfd, 3> pipes = {
      {{in_.get(), POLLOUT}, {out_.get(), POLLIN}, {err_.get(), POLLIN}}};
  if (TEMP_FAILURE_RETRY(poll(pipes.data(), pipes.size(), timeout_ms)) <= 0) return false;
  if (pipes[0].revents != 0) {
    const ssize_t written = write(in_.get(), input.data(), input.size());
    if (written >= 0) {
      input.remove_prefix(written);
    } else if (errno != EAGAIN && errno != EINTR) {
      in_.Close();
    }
  }
  if (pipes[1].revents != 0) TakeOutput();
  if (pipes[2].revents != 0) TakeError();
  return true;
}

void Child::TakeOutput() {
  ReadChunk(out_, exit_.output);
  if (exit_.output.size() <= api::kMaxValueBytes) return;
  exit_.overflowed = true;
  out_.Close();
}

void Child::TakeError() {
  std::string& tail = exit_.error_tail;
  const std::size_t old_size = tail.size();
  ReadChunk(err_, tail);
  std::fwrite(tail.data() + old_size, 1, tail.size() - old_size, stderr);
  if (tail.size() <= kErrorTailBytes) return;
  std::size_t start = tail.size() - kErrorTailBytes;
  // Begin at a character, which is at most three bytes on.
  for (int i = 0; i < 3 && (static_cast<unsigned char>(tail[start]) & 0xc0) == 0x80; ++i) ++start;
  tail.erase(0, start);
}

void Child::Reap() {
  kill(-pid_, SIGKILL);
  guardian_.Forget(pid_);
  int status = 0;
  TEMP_FAILURE_RETRY(waitpid(pid_, &status, 0));
  if (WIFSIGNALED(status)) {
    exit_.signal = WTERMSIG(status);
  } else {
    exit_.exit_code = WEXITSTATUS(status);
  }
}

}  // namespace promised::cli
