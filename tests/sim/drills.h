#pragma once

#include "tests/sim/cluster.h"

namespace spinnaker::sim {

// Inflicts one fault on a cluster that has converged, and demands what the rules promise while the
// fault lasts: that a range goes on, or fails over, or keeps its leader. Random faults cannot show
// that, since they are all over by the time that anything is demanded. It undoes the fault.
Status RunDrill(Cluster& cluster);

}  // namespace spinnaker::sim
