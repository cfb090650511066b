#pragma once

// Every command of promisectl, in the groups that its help lists them by.

#include <vector>

#include "client/promisectl/input/command.h"

namespace promised::cli {

std::vector<Command> MakeCommands();
std::vector<Command> SettleCommands();
std::vector<Command> SelectionCommands();
Command WaitCommand();
Command SendCommand();
Command ReadTopicCommand();
Command WorkCommand();
Command CompleteCommand();
Command ExecCommand();
std::vector<Command> ReadCommands();
Command ListCommand();  // It is one of ReadCommands.
std::vector<Command> RunCommands();
Command QueueCommand();
Command ScheduleCommand();
Command AdvanceCommand();
Command NamespaceCommand();
std::vector<Command> AccessCommands();
Command ExplainCommand();
Command ApplyCommand();
Command ExportCommand();
Command BenchCommand();

}  // namespace promised::cli
