#include "consensus/range/range_election.h"

#include <utility>

#include "coord/map_edits.h"
#include "engine/base/logging.h"

namespace spinnaker {
namespace {

constexpr size_t kBusyZnodeCalls = 16;  // More than a few elections have open at once.

}  // namespace

RangeElection::RangeElection(RangeContext& range, Task role_changed)
    : range_(range), role_changed_(std::move(role_changed)) {
  if (Znodes* znodes = range.environment.znodes) {
    const ClusterView& view = range.view();
    election_.emplace(
        *znodes, Election::Seat{view.routes.cluster, range.id, view.self, range.loop().Random()},
        static_cast<Election::Observer&>(*this));
  }
}

void RangeElection::OnRoundChanged() {
  if (election_) {
    election_->OnChanged();
  }
}

bool RangeElection::CoordinatorIsBusy() const {
  return range_.environment.znode_calls_open >= kBusyZnodeCalls;
}

void RangeElection::OpenRound(Epoch known, Epoch spent) {
  if (election_) {
    election_->Open(known, spent);
  } else {
    range_.loop().Defer(lifetime_.Bind([this, spent] { OnRoundOpen(Next(spent)); }));
  }
}

void RangeElection::Campaign(const CampaignTerms& terms) {
  ++range_.environment.totals.campaigns;
  if (election_) {
    election_->Campaign({terms.round,
                         terms.cohort,
                         {terms.last, terms.committed, terms.sound, terms.reluctant},
                         terms.preferred,
                         !terms.empty,
                         terms.alone});
  } else {
    range_.loop().Defer(lifetime_.Bind([this, round = terms.round] { OnWon(round); }));
  }
}

void RangeElection::Withdraw() {
  if (election_) {
    election_->Withdraw();
  }
}

bool RangeElection::MayHandOverNow() {
  return !std::exchange(range_.environment.handed_over_this_tick, true);
}

void RangeElection::Announce(NodeId learner, uint64_t generation) {
  range_.environment.control.ChangeMap([id = range_.id, generation, learner](RoutingTable& map) {
    return NoteJoining(map, id, generation, learner);
  });
}

void RangeElection::GiveUpOn(NodeId learner) {
  Warn("range {}: {} does not answer, so the move to it is rolled back", Raw(range_.id),
       range_.view().NameOf(learner));
  range_.environment.control.ChangeMap(
      [id = range_.id, learner](RoutingTable& map) { return RollBackLearner(map, id, learner); });
}

void RangeElection::OnRoleChanged(std::string_view reason) {
  ++range_.environment.totals.role_changes;
  const Replica& replica = range_.replica;
  if (replica.leader() != kNoNode) {
    const auto* follower = std::get_if<Follower>(&replica.role());
    Info("range {}: {} in epoch {}, since {}", Raw(range_.id),
         replica.leads() ? "leader" : "follower of " + range_.view().NameOf(replica.leader()),
         Raw(follower != nullptr ? follower->epoch : replica.promised()), reason);
  } else if (election_) {
    Info("range {}: without a leader, since {}", Raw(range_.id), reason);
  }
  role_changed_();
}

void RangeElection::OnHighestRound(Epoch round) {
  Warn(
      "range {}: this replica may have forgotten writes, so it does not vote until it has caught "
      "up",
      Raw(range_.id));
  range_.replica.OnHighestRound(round);
}

void RangeElection::OnWon(Epoch round) {
  ++range_.environment.totals.elections_won;
  range_.replica.OnWon(round);
}

void RangeElection::OnTransferClaimed(Epoch own) {
  range_.replica.OnTransferClaimed(own);
  range_.touch();
}

}  // namespace spinnaker
