#include "tests/sim/simulation.h"

#include <fmt/core.h>

#include <algorithm>
#include <cstdio>
#include <deque>

#include "engine/base/logging.h"
#include "tests/sim/convergence.h"
#include "tests/sim/drills.h"

namespace spinnaker::sim {
namespace {

void PrintOperations(const Clients& clients) {
  for (const history::Operation& operation : clients.history().operations()) {
    fmt::print("{}\n", operation.Describe());
  }
  for (const history::RedisKey& key : clients.redis_history().keys()) {
    for (const history::RedisCall& call : key.calls) {
      fmt::print("{}\n", call.Describe());
    }
  }
}

class Simulation {
 public:
  Simulation(Scheduler& world, const Plan& plan)
      : world_(world), plan_(plan), cluster_(world, plan) {}

  Status Run() {
    Status ran = RunPhases();
    // A wrong answer says more than the trouble that followed it.
    for (const Clients& clients : histories_) {
      SPIN_TRY(clients.Check());
    }
    SPIN_TRY(cluster_.objection());
    return ran;
  }

  void Summarise(const Narration& narration, RunReport& report) const {
    report.faults = nemesis_.counts();
    for (const Clients& clients : histories_) {
      const history::RedisHistory& redis = clients.redis_history();
      report.operations += clients.history().operations().size() + redis.calls();
      report.acknowledged += clients.history().acknowledged() + redis.acknowledged();
      if (narration.operations) {
        PrintOperations(clients);
      }
    }
  }

 private:
  Status RunPhases() {
    for (Machine& machine : cluster_.machines()) {
      world_.RunFor(world_.random().Within({{}, plan_.silence() / 4}));
      machine.Start();
    }
    histories_.back().Start();
    world_.RunFor(world_.random().Within({plan_.silence() / 16, 2 * plan_.silence()}));
    nemesis_.Run();
    if (nemesis_.HealAllButAMinority()) {
      SPIN_TRY(ServeAll(cluster_));
    }
    nemesis_.Heal();
    world_.RunFor(plan_.silence());
    SPIN_TRY(histories_.back().Stop());
    if (nemesis_.ruined()) {
      return {};
    }
    if (plan_.beyond_guarantees) {
      SPIN_TRY(ActAsOperator(cluster_, soundness_, histories_.back()));
    }
    SPIN_TRY(Converge(cluster_));
    if (plan_.upgrade_after) {
      SPIN_TRY(cluster_.FinishUpgrade());
    }
    if (histories_.back().excused() || plan_.upgrade_after) {
      (histories_.back().excused() ? histories_.emplace_back(cluster_, "+") : histories_.back())
          .Start();
      world_.RunFor(2 * plan_.silence());
      SPIN_TRY(histories_.back().Stop());
    }
    SPIN_TRY(histories_.back().ReadBack());
    return Drill();
  }

  Status Drill() {
    // What was paused or stalled has resumed, and each node has found ZooKeeper again.
    world_.RunFor(std::max(nemesis_.calm_at() - world_.now(), Duration()));
    SPIN_TRY(Converge(cluster_));
    SPIN_TRY(RunDrill(cluster_));
    SPIN_TRY(Converge(cluster_));
    return histories_.back().ReadBack();
  }

  Scheduler& world_;
  const Plan& plan_;
  Cluster cluster_;
  Soundness soundness_{cluster_};
  std::deque<Clients> histories_;
  Nemesis nemesis_{cluster_, histories_.emplace_back(cluster_, ""), soundness_};
};

}  // namespace

RunReport Simulate(uint64_t seed, const Narration& narration) {
  Scheduler world(seed);
  if (narration.messages) {
    SetMessageSink(Severity::kDebug, [&world](Severity /*severity*/, std::string_view message) {
      fmt::print("{:10.6f} {:>7}  {}\n", std::chrono::duration<double>(world.now()).count(),
                 world.actor().empty() ? "--" : world.actor(), message);
      static_cast<void>(std::fflush(stdout));
    });
  }
  const Plan plan = Plan::Draw(world.random());
  Info("seed {}: {}", seed, plan.Describe());
  RunReport report;
  {
    Simulation simulation(world, plan);
    report.result = simulation.Run();
    simulation.Summarise(narration, report);
  }
  SetMessageSink(Severity::kSilent, nullptr);
  report.trace = world.trace();
  report.events = world.events();
  report.simulated = world.now();
  return report;
}

}  // namespace spinnaker::sim
