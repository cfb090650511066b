#pragma once

// A command is a description of its arguments and a function. To add one, list it in one of the
// groups of commands/commands.h.

#include <cstddef>
#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "absl/status/statusor.h"
#include "client/promisectl/format/exit_code.h"

namespace promised::cli {

class Invocation;

// An error is printed, and becomes the exit code.
using Result = absl::StatusOr<ExitCode>;

struct Flag {
  std::string names;  // As in "--namespace" or "-n,--namespace", with the long one last.
  std::string value;  // What help calls its value; empty if it takes none.
  std::string help;
  bool repeats = false;
};

inline constexpr std::size_t kAnyNumber = SIZE_MAX;

struct Command {
  std::string name;
  std::string summary;
  std::string operands;  // As help shows them, such as "ID [VALUE]".
  std::size_t min_operands = 0;
  std::size_t max_operands = 0;
  std::vector<Flag> flags;
  std::string example;
  std::function<Result(Invocation&)> run;
};

}  // namespace promised::cli
