#pragma once

#include <sys/types.h>

#include <string>
#include <string_view>
#include <vector>

#include "absl/functional/function_ref.h"
#include "absl/status/statusor.h"
#include "client/promisectl/descriptor.h"
#include "client/promisectl/guardian.h"

namespace promised::cli {

// What a child left behind.
struct ChildExit {
  int exit_code = 0;  // Unless a signal ended it.
  int signal = 0;
  std::string output;
  std::string error_tail;   // The end of its standard error, all of which was passed on to ours.
  bool overflowed = false;  // It was stopped for writing more than a value can hold.
  bool stopped = false;     // It was stopped on request.
};

// One run of a program, in a session and so a process group of its own. SIGPIPE must be ignored.
class Child {
 public:
  // Without `piped_input`, it has our standard input.
  static absl::StatusOr<Child> Start(const Guardian& guardian, const std::string& path,
                                     std::vector<std::string> argv,
                                     std::vector<std::string> environment, bool piped_input);

  // Feeds it `input`, which it need not read, and collects its output until it exits. Once
  // `should_stop` holds, its group gets SIGTERM and five seconds to end. Whatever is left of the
  // group is then killed, in either case. Call this once.
  ChildExit Finish(std::string_view input, absl::FunctionRef<bool()> should_stop);

 private:
  Child(const Guardian& guardian, pid_t pid, Descriptor in, Descriptor out, Descriptor err);

  bool HasExited() const;
  bool Exchange(std::string_view& input, int timeout_ms);
  void TakeOutput();
  void TakeError();
  void Reap();

  const Guardian& guardian_;
  pid_t pid_;
  Descriptor in_;
  Descriptor out_;
  Descriptor err_;
  ChildExit exit_;
};

}  // namespace promised::cli
