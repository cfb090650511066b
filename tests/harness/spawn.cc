#include "tests/harness/spawn.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <termios.h>
#include <unistd.h>

#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <cstring>
#include <system_error>

namespace promised::test {
namespace {

int Checked(int result, const char* call) {
  if (result < 0) throw std::system_error(errno, std::generic_category(), call);
  return result;
}

struct Channel {
  Descriptor reader;
  Descriptor writer;
};

Channel OpenPipe() {
  int ends[2];
  Checked(pipe2(ends, O_CLOEXEC), "pipe2");
  return {Descriptor(ends[0]), Descriptor(ends[1])};
}

Channel OpenTerminal() {
  constexpr int kFlags = O_RDWR | O_NOCTTY | O_CLOEXEC;
  Descriptor reader(Checked(posix_openpt(kFlags), "posix_openpt"));
  Checked(unlockpt(reader.get()), "unlockpt");
  char name[64] = "";
  ptsname_r(reader.get(), name, sizeof name);
  Descriptor writer(Checked(open(name, kFlags), "open a terminal"));
  termios mode{};
  Checked(tcgetattr(writer.get(), &mode), "tcgetattr");
  cfmakeraw(&mode);
  Checked(tcsetattr(writer.get(), TCSANOW, &mode), "tcsetattr");
  const winsize size{.ws_row = 24, .ws_col = 100};
  Checked(ioctl(writer.get(), TIOCSWINSZ, &size), "set a terminal's size");
  return {std::move(reader), std::move(writer)};
}

Descriptor NonBlocking(Descriptor descriptor) {
  Checked(fcntl(descriptor.get(), F_SETFL, O_NONBLOCK), "fcntl");
  return descriptor;
}

// A developer's own settings must not steer a test, nor a proxy carry its loopback traffic.
std::vector<std::string> Environment(const std::map<std::string, std::string>& additions) {
  std::vector<std::string> entries;
  for (char** entry = environ; *entry != nullptr; ++entry) {
    const std::string name(*entry, std::strcspn(*entry, "="));
    const bool unwanted =
        name.starts_with("PROMISED_") || name.ends_with("_proxy") || name.ends_with("_PROXY");
    if (!unwanted && !additions.contains(name)) entries.emplace_back(*entry);
  }
  for (const auto& [name, value] : additions) entries.emplace_back(name).append("=").append(value);
  return entries;
}

std::vector<char*> NullTerminated(std::vector<std::string>& strings) {
  std::vector<char*> pointers;
  pointers.reserve(strings.size() + 1);
  for (std::string& text : strings) pointers.push_back(text.data());
  pointers.push_back(nullptr);
  return pointers;
}

// Blocked and ignored signals outlast exec, and a test run in the background ignores SIGINT.
void ResetSignals() {
  for (int number = 1; number < NSIG; ++number) std::signal(number, SIG_DFL);
  sigset_t none;
  sigemptyset(&none);
  sigprocmask(SIG_SETMASK, &none, nullptr);
}

}  // namespace

Spawned Spawn(std::vector<std::string> argv, const ProcessOptions& options) {
  std::vector<std::string> environment = Environment(options.env);
  const std::vector<char*> arguments = NullTerminated(argv);
  const std::vector<char*> variables = NullTerminated(environment);
  const char* folder = options.working_folder.empty() ? "." : options.working_folder.c_str();
  const std::string complaint = "cannot run " + argv.at(0) + " in " + folder + "\n";
  Channel in = OpenPipe();
  Channel out = options.terminal ? OpenTerminal() : OpenPipe();
  Channel err = options.terminal ? OpenTerminal() : OpenPipe();
  Channel started = OpenPipe();

  const pid_t parent = getpid();
  const pid_t pid = Checked(fork(), "fork");
  if (pid == 0) {
    // Other threads may have held locks at the fork, so nothing here allocates.
    setsid();
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    ResetSignals();
    dup2(in.reader.get(), STDIN_FILENO);
    dup2(out.writer.get(), STDOUT_FILENO);
    dup2(err.writer.get(), STDERR_FILENO);
    if (getppid() == parent && chdir(folder) == 0) {
      execvpe(arguments[0], arguments.data(), variables.data());
    }
    [[maybe_unused]] const ssize_t written =
        write(STDERR_FILENO, complaint.data(), complaint.size());
    _exit(127);
  }

  // This pipe ends at the exec. A signal sent sooner would meet the test's handlers, or no group.
  started.writer = {};
  char nothing = 0;
  TEMP_FAILURE_RETRY(read(started.reader.get(), &nothing, 1));
  return {pid, NonBlocking(std::move(in.writer)), NonBlocking(std::move(out.reader)),
          NonBlocking(std::move(err.reader))};
}

}  // namespace promised::test
