#pragma once

#include <cstdint>

#include "engine/base/result.h"
#include "tests/sim/nemesis.h"

namespace spinnaker::sim {

struct Narration {
  bool messages = false;    // The faults and the nodes' messages, as they happen.
  bool operations = false;  // The history, at the end.
};

struct RunReport {
  Status result;  // A failure's message starts with the name of the check, and a colon.
  uint64_t trace = 0;
  uint64_t events = 0;
  uint64_t operations = 0;
  uint64_t acknowledged = 0;
  Duration simulated{};
  FaultCounts faults{};
};

// One seed gives one run: a time of faults, convergence, a drill, and the checks.
RunReport Simulate(uint64_t seed, const Narration& narration);

}  // namespace spinnaker::sim
