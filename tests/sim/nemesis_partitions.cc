// The faults that cut machines off from each other.

#include <algorithm>
#include <utility>

#include "engine/base/logging.h"
#include "tests/sim/nemesis.h"

namespace spinnaker::sim {

using namespace std::chrono_literals;

// Lets a bare majority take some writes, strikes one of it, and hides the rest of it. The range
// then has only the victim's word for those writes (rules 1, 8 and 13).
bool Nemesis::Ambush(Fault fault, Machine& victim) {
  const RangeRoute range = random_.Pick(cluster_->map().ranges);
  std::vector<Machine*> behind;
  std::vector<Machine*> witnesses;
  for (Machine* member : cluster_->CohortOf(range)) {
    const bool lags =
        member != &cluster_->LastLeader(range) && behind.size() < range.cohort.size() / 2;
    if (member != &victim) {
      (lags ? behind : witnesses).push_back(member);
    }
  }
  const auto isolate = [this](const std::vector<Machine*>& machines, Duration span) {
    for (const Machine* machine : machines) {
      for (const Machine& other : cluster_->machines()) {
        Cut(machine->name(), other.name(), span);
        Cut(other.name(), machine->name(), span);
        site_.network.Reset(machine->name(), other.name());
      }
    }
  };
  const Duration lead = random_.Within({30ms, 250ms});
  isolate(behind, lead);
  if (fault == Fault::kPowerCut) {
    victim.disk().Stall(lead + 1us);
  }
  site_.world.RunFor(lead);
  isolate(witnesses, 4 * site_.plan.silence());
  const bool inflicted = Inflict(fault, victim, 5ms);
  site_.world.RunFor(2 * site_.plan.silence());
  return inflicted;
}

// Leaves tails of several epochs side by side, some of them half re-proposed (rules 4 and 5).
void Nemesis::Storm() {
  const Plan& plan = site_.plan;
  const Duration round_trip = 2 * plan.network.latency.most + plan.disk.latency.most;
  winner_ = &cluster_->LastLeader(random_.Pick(cluster_->map().ranges));
  for (uint64_t falls = random_.Between(3, 10); falls > 0 && winner_ != nullptr; --falls) {
    Machine& leader = *std::exchange(winner_, nullptr);
    Info("the storm fells {}", leader.name());
    const bool restarts = random_.Chance(0.25) && MayDie(leader, leader.life());
    if (restarts) {
      leader.Kill(AnyDeath(), random_.Within({1ms, plan.node.replica.lease}));
    }
    if (!restarts || random_.Chance(0.3)) {
      site_.network.Heal();
    }
    for (const Machine& other : cluster_->machines()) {
      if (!restarts) {
        site_.network.Reset(leader.name(), other.name());
        site_.network.Block(other.name(), leader.name());
        site_.world.After(plan.network.latency.most, undoing_.Bind([this, &leader, &other] {
          site_.network.Block(leader.name(), other.name());
        }));
      }
    }
    site_.world.RunUntil([this] { return winner_ != nullptr; }, 3 * plan.silence());
    site_.world.RunFor(random_.Within({round_trip / random_.OneOf({100, 8}), 2 * round_trip}));
  }
  site_.world.RunFor(plan.network.latency.most);
  site_.network.Heal();
}

// Cuts the victim, or it and an ally, off from some or all of the others, one way or both.
void Nemesis::Partition(Machine& victim, Duration span) {
  const Machine& ally = random_.Chance(0.2) ? random_.Pick(cluster_->machines()) : victim;
  const double node_share = random_.OneOf({1.0, 1.0, 0.5});
  const double client_share = random_.OneOf({0.0, 0.5, 0.5, 1.0});
  std::vector<std::string> others;
  for (const Machine& machine : cluster_->machines()) {
    if (&machine != &victim && &machine != &ally && random_.Chance(node_share)) {
      others.push_back(machine.name());
    }
  }
  for (size_t client = 0; client < clients_->size(); ++client) {
    if (random_.Chance(client_share)) {
      others.push_back(Clients::HostOf(client));
    }
  }
  const uint64_t ways = random_.OneOf({1, 2, 3, 3});
  // A side that hears of a reset acts at once, while the other may hear of nothing.
  const bool reset = random_.Chance(0.4);
  for (const std::string& inside : {victim.name(), ally.name()}) {
    for (const std::string& other : others) {
      if ((ways & 1) != 0) {
        Cut(other, inside, span);
      }
      if ((ways & 2) != 0) {
        Cut(inside, other, span);
      }
      if (reset) {
        site_.network.Reset(inside, other);
      }
    }
  }
}

void Nemesis::Cut(const std::string& from, const std::string& to, Duration span) {
  Debug("the way from {} to {} is cut", from, to);
  site_.network.Block(from, to);
  Later(span, [this, from, to] { site_.network.Unblock(from, to); });
}

}  // namespace spinnaker::sim
