#pragma once

// Turns a command line into a command and its arguments. Only command_line.cc sees CLI11.

#include <string>
#include <vector>

#include "absl/status/status.h"
#include "client/promisectl/input/arguments.h"
#include "client/promisectl/input/command.h"

namespace promised::cli {

struct CommandLine {
  // Points into the list that was given. Null if there is only `text` to print.
  const Command* command = nullptr;
  Arguments arguments;
  std::string text;  // Help, or the version.
};

// `common` are the flags of every command, which may also come before its name.
absl::StatusOr<CommandLine> ParseCommandLine(std::vector<std::string> words,
                                             const std::vector<Command>& commands,
                                             const std::vector<Flag>& common);

}  // namespace promised::cli
