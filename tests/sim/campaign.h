#pragma once

#include <cstdint>

#include "engine/base/result.h"
#include "tests/sim/simulation.h"

namespace spinnaker::sim {

struct CampaignOptions {
  uint64_t first_seed = 1;
  uint64_t seeds = 500;
  unsigned jobs = 1;
  uint64_t max_failures = 10;
  bool twice = false;     // Each seed must give the same trace again.
  bool coverage = false;  // Every rare path and every fault must be reached.
  Narration narration;
};

// Runs the seeds in worker processes, so that one which aborts or hangs is reported like any other
// failure, with the command that replays it. `program` is for that command.
Status RunCampaign(const CampaignOptions& options, const char* program);

}  // namespace spinnaker::sim
