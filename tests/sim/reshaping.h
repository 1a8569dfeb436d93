#pragma once

#include "tests/history/history.h"
#include "tests/sim/cluster.h"

// An operator who changes the cluster's shape in the midst of the faults, and waits for nothing.
// Those that return a bool say whether they asked for anything.
namespace spinnaker::sim {

bool SplitAtRandom(Cluster& cluster, const history::History& history);  // At one of its rows.
Machine* MoveAtRandom(Cluster& cluster);  // Gives one of the learners, if there are any.
void TransferAtRandom(Cluster& cluster);
bool RebalanceRunning(Cluster& cluster);  // Over the machines that run.

// Removes a member. A machine that has been removed is wiped instead, and added again.
bool RemoveOrAdd(Cluster& cluster, Machine& machine);

}  // namespace spinnaker::sim
