#pragma once

#include <sys/types.h>

#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "gtest/gtest.h"

namespace promised::test {

struct ProcessOptions {
  // Added to the test's own environment, less its PROMISED_* and proxy variables.
  std::map<std::string, std::string> env;
  // The start of standard input, which ends there unless `keep_input_open`.
  std::string input;
  bool keep_input_open = false;
  // Standard output and standard error each get a pseudo-terminal that leaves bytes unchanged.
  bool terminal = false;
  // Empty for the test's own.
  std::string working_folder;
};

// What a process left behind. One that a signal ended has the exit code 128 plus the signal.
struct Finished {
  int exit_code = 0;
  std::string out;
  std::string err;
};

// A child process, whose input is fed and whose output is collected in the background, so that
// no amount of either can block it or the test. The destructor kills it along with its own
// children, and the kernel kills it if the test dies. Every method may be called from any thread.
class Process {
 public:
  // Looks for `argv[0]` on PATH. A program that cannot be run exits with 127, and says why.
  explicit Process(std::vector<std::string> argv, ProcessOptions options = {});
  Process(Process&&) noexcept;
  Process& operator=(Process&&) noexcept;
  ~Process();

  pid_t pid() const;
  bool running() const;

  // All that it has written so far.
  std::string out() const;
  std::string err() const;

  // Waits for `text` to be in out() or err(). Fails, showing both, if the process exits without
  // writing it or kPatience runs out.
  [[nodiscard]] testing::AssertionResult AwaitOutput(std::string_view text) const;
  [[nodiscard]] testing::AssertionResult AwaitError(std::string_view text) const;

  // For `keep_input_open`. Neither blocks; the input ends after all that was written.
  void Write(std::string_view input);
  void CloseInput();

  // Does nothing once the process has exited.
  void Signal(int signal) const;

  // Freeze returns once every thread of the process has stopped.
  void Freeze() const;
  void Thaw() const;

  // Waits for the exit code, after which out() and err() are complete. Throws if kPatience runs
  // out.
  int Wait() const;
  Finished Finish() const;

 private:
  class Child;

  std::unique_ptr<Child> child_;
};

// Runs a program to its end. Not named Run, which testing::Test::Run would hide in a test's body.
Finished RunProgram(std::vector<std::string> argv, std::string input = "");

}  // namespace promised::test
