#pragma once

#include "tests/sim/clients.h"
#include "tests/sim/cluster.h"
#include "tests/sim/soundness.h"

// What must come about once the faults have ended.
namespace spinnaker::sim {

// Does what the manual tells the operator to do for a range that has no sound majority. It excuses
// the history before its first step, and takes none where the cluster mends itself.
Status ActAsOperator(Cluster& cluster, const Soundness& soundness, Clients& clients);

// Every range takes a write, though some nodes are down.
Status ServeAll(Cluster& cluster);

// Every node runs, every range takes a write and reaches its target, and its replicas are sound and
// identical.
Status Converge(Cluster& cluster);

}  // namespace spinnaker::sim
