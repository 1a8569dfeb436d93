#pragma once

#include <optional>
#include <string_view>

#include "consensus/paxos/host.h"
#include "consensus/range/range_context.h"
#include "coord/election.h"
#include "engine/base/lifetime.h"

namespace spinnaker {

// Connects a replica to its range's elections and to the cluster map. A standalone node has no
// coordinator, and wins every round at once.
class RangeElection final : public ElectionHost, private Election::Observer {
 public:
  RangeElection(RangeContext& range, Task role_changed);

  // A watch on the range's znode has fired, or watches may have been lost.
  void OnRoundChanged();

  [[nodiscard]] bool CoordinatorIsUp() const override { return range_.view().coordinator_up; }
  [[nodiscard]] bool CoordinatorIsBusy() const override;
  void ReadHighestRound() override { election_->ReadHighestRound(); }
  void OpenRound(Epoch known, Epoch spent) override;
  void Campaign(const CampaignTerms& terms) override;
  void Withdraw() override;
  void ClaimForTransfer(Epoch own, NodeId transferee) override {
    election_->ClaimForTransfer(own, transferee);
  }
  [[nodiscard]] bool MayHandOverNow() override;
  void Announce(NodeId learner, uint64_t generation) override;
  void GiveUpOn(NodeId learner) override;
  void OnRoleChanged(std::string_view reason) override;

 private:
  // Election::Observer
  void OnHighestRound(Epoch round) override;
  void OnRoundOpen(Epoch round) override { range_.replica.OnRoundOpen(round); }
  void OnRoundClosed(Epoch round, NodeId leader) override {
    range_.replica.OnRoundClosed(round, leader);
  }
  void OnWon(Epoch round) override;
  void OnTransferClaimed(Epoch own) override;

  RangeContext& range_;
  const Task role_changed_;
  std::optional<Election> election_;
  Lifetime lifetime_;
};

}  // namespace spinnaker
