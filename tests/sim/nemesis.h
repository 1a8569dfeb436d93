#pragma once

#include <array>
#include <string>
#include <vector>

#include "engine/base/lifetime.h"
#include "engine/base/rare_path.h"
#include "tests/sim/clients.h"
#include "tests/sim/cluster.h"
#include "tests/sim/soundness.h"

namespace spinnaker::sim {

using FaultCounts = std::array<uint64_t, kFaultCount>;

// Inflicts a plan's faults, and takes them all back.
class Nemesis {
 public:
  Nemesis(Cluster& cluster, Clients& clients, Soundness& soundness);
  Nemesis(const Nemesis&) = delete;
  Nemesis& operator=(const Nemesis&) = delete;
  ~Nemesis() { cluster_->OnElection(nullptr); }

  void Run();  // For the plan's length.
  void Heal();

  // Sometimes, and only if all the other machines are sound. Heal() brings the rest back.
  bool HealAllButAMinority();

  [[nodiscard]] const FaultCounts& counts() const { return counts_; }

  // When the last effect that Heal() cannot take back is over.
  [[nodiscard]] Duration calm_at() const { return calm_at_; }

  // The only copy of a range has a damaged table, which nothing can repair.
  [[nodiscard]] bool ruined() const { return ruined_; }

 private:
  Machine& AwaitVictim();
  Machine* AwaitMoment(const std::vector<const RarePath*>& paths);

  bool Inflict(Fault fault, Machine& victim, Duration span);
  bool StrikeProcess(Fault fault, Machine& victim, Duration span);
  bool StrikeDisks(Fault fault, Machine& victim, Duration span);
  bool Destroy(Fault fault, Machine& victim, Duration span);
  bool StrikeZooKeeper(Fault fault, Machine& victim, Duration span);
  void Upgrade();
  bool Split(Duration span);
  bool Ambush(Fault fault, Machine& victim);
  void Storm();
  void Partition(Machine& victim, Duration span);
  void Cut(const std::string& from, const std::string& to, Duration span);

  [[nodiscard]] bool MayHarm(const Machine& victim) const;
  bool MayDie(Machine& victim, uint64_t through_life, Duration at_least = {});
  Machine::Death AnyDeath();
  void Later(Duration span, Task task);

  Cluster* cluster_;
  Clients* clients_;
  Soundness* soundness_;
  Site& site_;
  Random& random_;
  std::vector<const RarePath*> moments_;
  bool aims_at_candidates_ = false;
  bool aims_at_winners_ = false;
  Machine* electing_ = nullptr;
  Machine* winner_ = nullptr;
  FaultCounts counts_{};
  Duration calm_at_{};
  bool ruined_ = false;
  Lifetime undoing_;
};

}  // namespace spinnaker::sim
