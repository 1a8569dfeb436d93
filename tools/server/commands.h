#pragma once

#include "tools/common/command.h"

// The commands of `spinnaker`. Each adds its subcommand to the program.
namespace spinnaker {

void AddServeCommand(Command& program);
void AddLocalCommand(Command& program);

}  // namespace spinnaker
