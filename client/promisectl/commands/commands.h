#pragma once

// Every command of promisectl, in the groups that its help lists them by.

#include <vector>

#include "client/promisectl/input/command.h"

namespace promised::cli {

std::vector<Command> MakeCommands();
std::vector<Command> SettleCommands();
Command WaitCommand();
Command WorkCommand();
Command ExecCommand();
std::vector<Command> ReadCommands();
std::vector<Command> AccessCommands();
Command ExplainCommand();
Command ApplyCommand();
Command ExportCommand();
Command BenchCommand();

}  // namespace promised::cli
