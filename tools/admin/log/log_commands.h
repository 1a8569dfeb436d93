#pragma once

#include "tools/common/command.h"

// The subcommands of `spin-admin log`.
namespace spinnaker {

void AddLogFormat(Command& log);
void AddLogInfo(Command& log);
void AddLogDump(Command& log);
void AddLogVerify(Command& log);
void AddLogBench(Command& log);

}  // namespace spinnaker
