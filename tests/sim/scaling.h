#pragma once

#include "tools/common/command.h"

namespace spinnaker::sim {

// `spin-sim scale`: what a write costs in a cluster of a given size, with no faults and a fixed
// load on each node (the paper's §D.2). It prints one line of JSON.
void AddScaleCommand(Command& program);

}  // namespace spinnaker::sim
