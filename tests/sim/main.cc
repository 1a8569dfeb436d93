// spin-sim: the deterministic simulator. See docs/simulator.md.

#include "tests/sim/campaign.h"
#include "tests/sim/scaling.h"
#include "tools/common/command.h"

int main(int argc, char** argv) {
  spinnaker::Command command("spin-sim", "Run Spinnaker in a simulated world, with faults");
  spinnaker::sim::CampaignOptions options{.seeds = 1};
  command.Number("--seed", options.first_seed, "The first seed");
  command.Number("--count", options.seeds, "How many seeds to run", 1);
  command.Number("--jobs", options.jobs, "Worker processes", 1, 256);
  command.Number("--max-failures", options.max_failures, "Stop after so many", 1);
  command.Switch("--twice", options.twice, "Run each seed again, and demand the same trace");
  command.Switch("--coverage", options.coverage,
                 "Count the faults and the rare paths, and fail if one is never reached");
  command.Switch("--verbose", options.narration.messages, "Print faults and the nodes' messages");
  command.Switch("--operations", options.narration.operations, "Print the history");
  command.Example("spin-sim --count 20000 --jobs 2 --coverage");
  command.Example("spin-sim --seed 4711 --verbose");
  command.Action([&] { return spinnaker::sim::RunCampaign(options, argv[0]); });
  spinnaker::sim::AddScaleCommand(command);
  return command.Main(argc, argv);
}
