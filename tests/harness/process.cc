#include "tests/harness/process.h"

#include <poll.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <condition_variable>
#include <csignal>
#include <future>
#include <mutex>
#include <optional>
#include <stdexcept>
#include <thread>

#include "tests/harness/eventually.h"
#include "tests/harness/spawn.h"

namespace promised::test {
namespace {

// Appends what `source` has ready to `text`, and closes `source` at its end. Returns whether
// there may be more at once.
bool ReadSome(Descriptor& source, std::string& text) {
  if (!source) return false;
  char buffer[1 << 16];
  const ssize_t size = read(source.get(), buffer, sizeof buffer);
  if (size > 0) {
    text.append(buffer, size);
  } else if (size == 0 || errno != EAGAIN) {
    source = {};
  }
  return size > 0;
}

// Leaves the child unreaped, so that its id cannot pass to a process that we must not signal.
std::optional<int> PeekExitCode(pid_t pid) {
  siginfo_t info{};
  waitid(P_PID, pid, &info, WEXITED | WNOHANG | WNOWAIT);
  if (info.si_pid == 0) return std::nullopt;
  return info.si_code == CLD_EXITED ? info.si_status : 128 + info.si_status;
}

std::string Tail(const std::string& text) {
  constexpr size_t kShown = 4000;
  return text.size() <= kShown ? text : "..." + text.substr(text.size() - kShown);
}

}  // namespace

// The state that a Process shares with the thread that tends its child.
class Process::Child {
 public:
  Child(std::vector<std::string> argv, ProcessOptions options)
      : input(std::move(options.input)), input_ended(!options.keep_input_open) {
    for (const std::string& word : argv) command_.append(command_.empty() ? "" : " ").append(word);
    // The child dies with the thread that forks it, so that must be one that outlives it.
    std::packaged_task<void()> spawn([&] { spawned_ = Spawn(std::move(argv), options); });
    std::future<void> spawning = spawn.get_future();
    thread_ = std::jthread([this, task = std::move(spawn)]() mutable {
      task();
      if (pid() != 0) Tend();
    });
    spawning.get();
  }

  ~Child() {
    kill(-pid(), SIGKILL);
    thread_.join();
    waitpid(pid(), nullptr, 0);
  }

  pid_t pid() const { return spawned_.pid; }

  testing::AssertionResult Await(const std::string& stream, std::string_view text) {
    std::unique_lock lock(mutex);
    const auto found = [&] { return stream.find(text) != std::string::npos; };
    changed_.wait_for(lock, kPatience, [&] { return found() || exit_code; });
    if (found()) return testing::AssertionSuccess();
    return testing::AssertionFailure() << "never saw \"" << text << "\": " << Describe();
  }

  int Wait() {
    std::unique_lock lock(mutex);
    if (!changed_.wait_for(lock, kPatience, [&] { return exit_code.has_value(); })) {
      throw std::runtime_error(Describe());
    }
    return *exit_code;
  }

  std::mutex mutex;  // Guards the fields below.
  std::string input;
  bool input_ended;
  std::string out;
  std::string err;
  std::optional<int> exit_code;

 private:
  void Tend() {
    sigset_t all;  // Above all SIGPIPE, from a child that leaves its input unread.
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, nullptr);
    for (std::optional<int> code; !code;) {
      // Looked at first, so that all that the child wrote is there to read.
      code = PeekExitCode(pid());
      std::unique_lock lock(mutex);
      while (ReadSome(spawned_.out, out) && code) continue;
      while (ReadSome(spawned_.err, err) && code) continue;
      const bool feeding = Feed();
      exit_code = code;
      lock.unlock();
      changed_.notify_all();
      if (!code) AwaitStreams(feeding);
    }
  }

  // Returns whether input is left over for when the child has read some.
  bool Feed() {
    if (!spawned_.in) return false;
    const ssize_t size = write(spawned_.in.get(), input.data() + fed_, input.size() - fed_);
    const bool broken = size < 0 && errno != EAGAIN;
    fed_ += std::max<ssize_t>(size, 0);
    if (broken || (input_ended && fed_ == input.size())) spawned_.in = {};
    return fed_ < input.size();
  }

  // The timeout is what notices new input, and an exit.
  void AwaitStreams(bool feeding) const {
    pollfd streams[] = {{spawned_.out.get(), POLLIN},
                        {spawned_.err.get(), POLLIN},
                        {feeding ? spawned_.in.get() : -1, POLLOUT}};
    poll(streams, std::size(streams), spawned_.out || spawned_.err ? 10 : 1);
  }

  std::string Describe() const {
    return "`" + Tail(command_) + "` " +
           (exit_code ? "exited with " + std::to_string(*exit_code) : "is still running") +
           "\n--- output\n" + Tail(out) + "\n--- error\n" + Tail(err);
  }

  std::string command_;
  Spawned spawned_;
  size_t fed_ = 0;
  std::condition_variable changed_;
  std::jthread thread_;
};

Process::Process(std::vector<std::string> argv, ProcessOptions options)
    : child_(std::make_unique<Child>(std::move(argv), std::move(options))) {}

Process::Process(Process&&) noexcept = default;
Process& Process::operator=(Process&&) noexcept = default;
Process::~Process() = default;

pid_t Process::pid() const { return child_->pid(); }

bool Process::running() const {
  const std::lock_guard lock(child_->mutex);
  return !child_->exit_code;
}

std::string Process::out() const {
  const std::lock_guard lock(child_->mutex);
  return child_->out;
}

std::string Process::err() const {
  const std::lock_guard lock(child_->mutex);
  return child_->err;
}

testing::AssertionResult Process::AwaitOutput(std::string_view text) const {
  return child_->Await(child_->out, text);
}

testing::AssertionResult Process::AwaitError(std::string_view text) const {
  return child_->Await(child_->err, text);
}

void Process::Write(std::string_view input) {
  const std::lock_guard lock(child_->mutex);
  child_->input += input;
}

void Process::CloseInput() {
  const std::lock_guard lock(child_->mutex);
  child_->input_ended = true;
}

void Process::Signal(int signal) const { kill(pid(), signal); }

void Process::Freeze() const {
  Signal(SIGSTOP);
  siginfo_t info{};
  TEMP_FAILURE_RETRY(waitid(P_PID, pid(), &info, WSTOPPED | WEXITED | WNOWAIT));
}

void Process::Thaw() const { Signal(SIGCONT); }

int Process::Wait() const { return child_->Wait(); }

Finished Process::Finish() const { return {Wait(), out(), err()}; }

Finished RunProgram(std::vector<std::string> argv, std::string input) {
  return Process(std::move(argv), {.input = std::move(input)}).Finish();
}

}  // namespace promised::test
