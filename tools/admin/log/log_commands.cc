#include "tools/admin/log/log_commands.h"

#include "tools/admin/commands.h"

namespace spinnaker {

void AddLogCommands(Command& program) {
  Command& log = program.Subcommand("log", "Prepare, inspect and measure a log device or file");
  AddLogFormat(log);
  AddLogInfo(log);
  AddLogDump(log);
  AddLogVerify(log);
  AddLogBench(log);
}

}  // namespace spinnaker
