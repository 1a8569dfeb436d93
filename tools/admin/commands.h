#pragma once

#include "tools/common/command.h"

// The command groups of spin-admin. Each adds its subcommand to the program.
namespace spinnaker {

void AddClusterCommands(Command& program);
void AddNodeCommands(Command& program);
void AddRangeCommands(Command& program);
void AddBackupCommands(Command& program);
void AddLogCommands(Command& program);
void AddSstableCommands(Command& program);
void AddTransportCommands(Command& program);
void AddUserCommands(Command& program);

}  // namespace spinnaker
