#pragma once

#include "engine/base/clock.h"
#include "engine/base/result.h"

// SIGTERM and SIGINT, which ask the process to stop.
namespace spinnaker {

// From now on they end the process at once, with status 0. For work that may be dropped anywhere.
void ExitOnStopSignal();

// From now on they only make the descriptor that is returned readable, for good.
Result<int> CatchStopSignals();

// Whether one has been caught, by the end of `patience` at the latest.
bool AwaitStopSignal(Duration patience);

}  // namespace spinnaker
