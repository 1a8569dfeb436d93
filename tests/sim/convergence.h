#pragma once

#include "tests/sim/clients.h"
#include "tests/sim/cluster.h"
#include "tests/sim/soundness.h"

// What must come about once the faults have ended.
namespace spinnaker::sim {

// Does what the manual tells the operator to do for a range that has no sound majority. It takes no
// step where the cluster mends itself. Beyond the guarantees, the first step excuses the history.
Status ActAsOperator(Cluster& cluster, const Soundness& soundness, Clients& clients);

// Every node runs, every range takes a write and reaches its target, and its replicas are sound and
// identical.
Status Converge(Cluster& cluster);

}  // namespace spinnaker::sim
