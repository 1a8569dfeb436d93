#include "tools/admin/cluster_commands.h"

#include "tools/admin/commands.h"

namespace spinnaker {

void AddClusterCommands(Command& program) {
  Command& cluster = program.Subcommand("cluster", "Create, watch and check a cluster");
  AddClusterInit(cluster);
  AddClusterStatus(cluster);
  AddClusterCheck(cluster);
  AddClusterRestoreMetadata(cluster);
}

void AddRangeCommands(Command& program) {
  Command& range = program.Subcommand("range", "Flush, compact or recover ranges");
  AddRangeFlushAndCompact(range);
  AddRangeRecover(range);
}

}  // namespace spinnaker
