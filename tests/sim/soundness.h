#pragma once

#include <cstdint>
#include <map>
#include <string>
#include <vector>

#include "engine/base/lifetime.h"
#include "tests/sim/cluster.h"

namespace spinnaker::sim {

// Knows which machines may have forgotten something, as an operator would: from what was done to
// them, until their status says that they are well. It objects to a node that reports harm which
// nobody did to it, such as a torn tail that it took for damage.
class Soundness {
 public:
  explicit Soundness(Cluster& cluster);

  // The fewest machines that would be left above suspicion in a cohort of `machine`.
  [[nodiscard]] size_t SoundWithout(const Machine& machine) const;
  [[nodiscard]] bool Suspects(const Machine& machine) const;

  // Until a later life is well, or for damage to a table, until that is gone.
  void Suspect(const Machine& machine, uint64_t through_life, Duration at_least = {});
  void SuspectTable(const Machine& machine, uint64_t fingerprint);

 private:
  struct Suspicion {
    uint64_t through_life = 0;
    Duration until{};
    std::vector<uint64_t> tables;
  };

  using Survey = std::map<const Machine*, std::vector<ReplicaStatus>>;

  void Poll();
  void Examine(Machine& machine);
  [[nodiscard]] bool IsWell(const Machine& machine, const Survey& survey) const;
  void Conclude(const Machine& machine, const Survey& survey);

  Cluster* cluster_;
  std::map<std::string, Suspicion> suspects_;
  uint64_t harms_ = 0;
  Lifetime lifetime_;
};

}  // namespace spinnaker::sim
