#include "client/promisectl/process/child.h"

#include <poll.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <chrono>
#include <climits>
#include <csignal>
#include <optional>
#include <utility>

#include "core/checks/mutex.h"
#include "proto/rules/limits.h"

namespace promised::cli {
namespace {

constexpr std::chrono::seconds kGrace{5};
constexpr std::size_t kErrorTailBytes = 900;  // So that it fits in the failure of a retry.
constexpr std::size_t kChunkBytes = std::size_t{64} << 10;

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

// The child is left unreaped, so that no other process can take its number while we may signal its
// group.
bool HasExited(pid_t pid) {
  siginfo_t info{};
  return waitid(P_PID, pid, &info, WEXITED | WNOHANG | WNOWAIT) != 0 || info.si_pid != 0;
}

// Moves bytes to and from a child without ever blocking on one stream.
class Streams {
 public:
  Streams(Spawned& child, std::string_view input, ChildExit& exit)
      : child_(child), input_(input), exit_(exit) {}

  // Whether any was ready.
  bool Exchange(int timeout_ms) {
    if (input_.empty()) child_.in.Close();
    std::array<pollfd, 3> ready = {{{child_.in.get(), POLLOUT},
                                    {child_.out.get(), POLLIN},
                                    unsent_error_.empty() ? pollfd{child_.err.get(), POLLIN}
                                                          : pollfd{STDERR_FILENO, POLLOUT}}};
    if (TEMP_FAILURE_RETRY(poll(ready.data(), ready.size(), timeout_ms)) <= 0) return false;
    if (ready[0].revents != 0) GiveInput();
    if (ready[1].revents != 0) TakeOutput();
    if (ready[2].revents != 0) unsent_error_.empty() ? TakeError() : PassErrorOn();
    return true;
  }

  // Passes on the rest of standard error, once the group is dead.
  void Finish() {
    child_.in.Close();
    child_.out.Close();
    // A process that left the group may write for ever, so take no more than a pipe can hold.
    for (std::size_t taken = 0; taken <= api::kMiB; taken += kChunkBytes) {
      while (!unsent_error_.empty()) Exchange(-1);
      if (!Exchange(0)) return;
    }
  }

 private:
  void GiveInput() {
    const ssize_t written = write(child_.in.get(), input_.data(), input_.size());
    if (written >= 0) {
      input_.remove_prefix(written);
    } else if (errno != EAGAIN && errno != EINTR) {
      child_.in.Close();
    }
  }

  void TakeOutput() {
    ReadChunk(child_.out, exit_.output);
    if (exit_.output.size() <= api::kMaxValueBytes) return;
    exit_.overflowed = true;
    child_.out.Close();
  }

  void TakeError() {
    ReadChunk(child_.err, unsent_error_);
    std::string& tail = exit_.error_tail.append(unsent_error_);
    if (tail.size() <= kErrorTailBytes) return;
    std::size_t start = tail.size() - kErrorTailBytes;
    // Begin at a character, which is at most three bytes on.
    for (int i = 0; i < 3 && (static_cast<unsigned char>(tail[start]) & 0xc0) == 0x80; ++i) ++start;
    tail.erase(0, start);
  }

  // Our standard error is shared, so it must stay blocking. A pipe with any room takes PIPE_BUF.
  void PassErrorOn() {
    static Mutex mutex;
    const MutexLock lock(mutex);
    if (pollfd ours{STDERR_FILENO, POLLOUT}; poll(&ours, 1, 0) <= 0) return;
    const ssize_t written = write(STDERR_FILENO, unsent_error_.data(),
                                  std::min<std::size_t>(unsent_error_.size(), PIPE_BUF));
    if (written >= 0) {
      unsent_error_.erase(0, written);
    } else if (errno != EAGAIN && errno != EINTR) {
      unsent_error_.clear();
    }
  }

  Spawned& child_;
  std::string_view input_;
  ChildExit& exit_;
  std::string unsent_error_;
};

}  // namespace

ChildExit Supervise(const Spawner& spawner, Spawned child, std::string_view input,
                    absl::FunctionRef<bool()> should_stop) {
  using Clock = std::chrono::steady_clock;
  constexpr int kLongestPauseMs = 50;
  ChildExit exit;
  Streams streams(child, input, exit);
  bool stopping = false;
  std::optional<Clock::time_point> kill_time;
  // An exit comes just after the pipes close, so the pause is short after any news from them.
  for (int pause_ms = 1;;) {
    if (!stopping && (exit.overflowed || should_stop())) {
      stopping = true;
      exit.stopped = !exit.overflowed;
      kill(-child.pid, SIGTERM);
      kill(-child.pid, SIGCONT);
      kill_time = Clock::now() + kGrace;
    }
    if (HasExited(child.pid)) {
      // While a group is stopping, an open pipe shows that some of it is still tidying up.
      if (!child.out && !(stopping && child.err)) break;
      if (!kill_time) kill_time = Clock::now() + kGrace;
    }
    const bool overdue = kill_time && Clock::now() >= *kill_time;
    const std::size_t collected = exit.output.size();
    pause_ms = streams.Exchange(pause_ms) ? 1 : std::min(2 * pause_ms, kLongestPauseMs);
    // Output that waited while this process was suspended is not late.
    if (overdue && (stopping || exit.output.size() == collected)) break;
  }
  exit.unfinished = static_cast<bool>(child.out);

  const int status = spawner.Reap(child.pid);
  if (WIFSIGNALED(status)) {
    exit.signal = WTERMSIG(status);
  } else {
    exit.exit_code = WEXITSTATUS(status);
  }
  streams.Finish();
  return exit;
}

}  // namespace promised::cli
