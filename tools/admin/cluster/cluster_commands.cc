#include "tools/admin/cluster/cluster_commands.h"

#include "tools/admin/commands.h"

namespace spinnaker {

void AddClusterCommands(Command& program) {
  Command& cluster = program.Subcommand("cluster", "Create, watch, check and upgrade a cluster");
  AddClusterInit(cluster);
  AddClusterStatus(cluster);
  AddClusterCheck(cluster);
  AddClusterRebalance(cluster);
  AddClusterRestoreMetadata(cluster);
  AddClusterUpgrade(cluster);
}

void AddRangeCommands(Command& program) {
  Command& range = program.Subcommand("range", "Split, move, flush, compact or recover ranges");
  AddRangeReshape(range);
  AddRangeFlushAndCompact(range);
  AddRangeRecover(range);
}

}  // namespace spinnaker
