#pragma once

#include <string>
#include <string_view>

#include "absl/functional/function_ref.h"
#include "client/promisectl/process/spawn.h"

namespace promised::cli {

// How a child process ended, and what it wrote.
struct ChildExit {
  int exit_code = 0;  // Unless a signal ended it.
  int signal = 0;
  std::string output;
  std::string error_tail;   // The end of its standard error, all of which was passed on to ours.
  bool overflowed = false;  // It was stopped for writing more than a value can hold.
  bool stopped = false;     // It was stopped on request.
  bool unfinished = false;  // It exited, but something that it started kept its output open.
};

// Feeds a child `input`, which it need not read, and collects its output until it has exited and
// that has ended, for which there are five seconds more. Once `should_stop` holds, its group gets
// SIGTERM and five seconds to end. Whatever is left of the group is then killed, in either case.
// SIGPIPE must be ignored.
ChildExit Supervise(const Spawner& spawner, Spawned child, std::string_view input,
                    absl::FunctionRef<bool()> should_stop);

}  // namespace promised::cli
