#pragma once

#include "tools/common/command.h"

// The subcommands of `spin-admin cluster` and `spin-admin range`. Each adds itself to its group.
namespace spinnaker {

void AddClusterInit(Command& cluster);
void AddClusterStatus(Command& cluster);
void AddClusterCheck(Command& cluster);
void AddClusterRebalance(Command& cluster);
void AddClusterRestoreMetadata(Command& cluster);
void AddClusterUpgrade(Command& cluster);

void AddRangeFlushAndCompact(Command& range);
void AddRangeReshape(Command& range);
void AddRangeRecover(Command& range);

}  // namespace spinnaker
