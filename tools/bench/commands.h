#pragma once

#include "tools/common/command.h"

namespace spinnaker {

void AddRunCommand(Command& program);
void AddCleanCommand(Command& program);
void AddFailoverCommand(Command& program);

}  // namespace spinnaker
