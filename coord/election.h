#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "coord/coordinator.h"
#include "coord/znodes.h"
#include "engine/base/ids.h"
#include "engine/base/lifetime.h"

namespace spinnaker {

// How one replica campaigns in one round.
struct Ballot {
  Epoch round{};
  std::vector<NodeId> cohort;  // The latest in its log, which may not yet include it.
  Candidacy candidacy;
  NodeId preferred = kNoNode;  // Wins ties, and nobody claims the round before it has campaigned.
  bool may_win = true;
  bool alone = false;  // It claims the round whoever else campaigns.
};

// Who may claim a round, given the candidates so far: the highest lst of a sound majority (Figure
// 7), or the best of a whole cohort that has forgotten (rule 8). Ties go in cohort order.
[[nodiscard]] NodeId ElectionWinner(const Ballot& ballot,
                                    const std::map<NodeId, Candidacy>& candidates);

// One replica's part in its range's election rounds. A step that fails is not repeated: the replica
// times the round out and asks again. Owned by one shard; not thread-safe.
class Election {
 public:
  // Each may call any method of the election.
  class Observer {
   public:
    virtual ~Observer() = default;
    virtual void OnHighestRound(Epoch round) = 0;
    virtual void OnRoundOpen(Epoch round) = 0;
    virtual void OnRoundClosed(Epoch round, NodeId leader) = 0;
    virtual void OnWon(Epoch round) = 0;
    virtual void OnTransferClaimed(Epoch /*own*/) {}
  };

  struct Seat {
    Uuid cluster;
    RangeId range{};
    NodeId self{};
    uint64_t token = 0;  // New with each start of the node.
  };

  Election(Znodes& coordinator, Seat seat, Observer& observer);

  void ReadHighestRound();

  // Joins or opens a round above `spent`, unless one above `known` has been closed.
  void Open(Epoch known, Epoch spent);

  // Publishes a candidacy, and claims the round if it wins.
  void Campaign(Ballot ballot);

  // Claims the round after `own` for `transferee`, if `own` is still the latest.
  void ClaimForTransfer(Epoch own, NodeId transferee);

  void Withdraw();

  // A watch on path() has fired, or watches may have been lost.
  void OnChanged();

  [[nodiscard]] const std::string& path() const { return path_; }

 private:
  [[nodiscard]] std::optional<Round> Parse(const Result<Znode>& znode) const;
  void Review(const Round& round, int32_t version);
  void ReadCandidates(const std::vector<std::string>& names, int32_t version);
  void Decide(int32_t version);

  Znodes& coordinator_;
  const Seat seat_;
  const std::string path_;
  Observer& observer_;
  std::optional<Ballot> ballot_;
  std::map<NodeId, Candidacy> candidates_;  // Those seen in the coordinator so far.
  Lifetime lifetime_;
  Lifetime step_;  // Renewed to abandon the step in progress.
};

}  // namespace spinnaker
