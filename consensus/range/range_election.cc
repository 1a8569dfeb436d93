#include "consensus/range/range.h"
#include "coord/map_edits.h"
#include "coord/map_keeper.h"
#include "engine/base/logging.h"

namespace spinnaker {
namespace {

constexpr size_t kBusyZnodeCalls = 16;  // More than a few elections have open at once.

}  // namespace

bool Range::CoordinatorIsUp() const { return shard_.view->coordinator_up; }

bool Range::CoordinatorIsBusy() const { return shard_.znode_calls_open >= kBusyZnodeCalls; }

void Range::ReadHighestRound() { election_->ReadHighestRound(); }

void Range::OpenRound(Epoch known, Epoch spent) {
  if (election_) {
    election_->Open(known, spent);
  } else {
    shard_.loop.Defer(lifetime_.Bind([this, spent] { OnRoundOpen(Next(spent)); }));
  }
}

void Range::Campaign(const CampaignTerms& terms) {
  ++shard_.totals.campaigns;
  if (election_) {
    election_->Campaign({terms.round,
                         terms.cohort,
                         {terms.last, terms.committed, terms.sound, terms.reluctant},
                         terms.preferred,
                         !terms.empty,
                         terms.alone});
  } else {
    shard_.loop.Defer(lifetime_.Bind([this, round = terms.round] { OnWon(round); }));
  }
}

void Range::Withdraw() {
  if (election_) {
    election_->Withdraw();
  }
}

void Range::Announce(NodeId learner, uint64_t generation) {
  shard_.tell([id = id_, learner, generation](Control& control) {
    control.map_keeper().Change(
        [=](RoutingTable& map) { return NoteJoining(map, id, generation, learner); },
        [](const Status& /*tried_again_later*/) {});
  });
}

void Range::GiveUpOn(NodeId learner) {
  Warn("range {}: {} does not answer, so the move to it is rolled back", Raw(id_),
       shard_.view->NameOf(learner));
  shard_.tell([id = id_, learner](Control& control) {
    control.map_keeper().Change(
        [=](RoutingTable& map) { return RollBackLearner(map, id, learner); },
        [](const Status& /*tried_again_later*/) {});
  });
}

void Range::OnHighestRound(Epoch round) {
  Warn(
      "range {}: this replica may have forgotten writes, so it does not vote until it has caught "
      "up",
      Raw(id_));
  replica_.OnHighestRound(round);
}

void Range::OnRoundOpen(Epoch round) { replica_.OnRoundOpen(round); }
void Range::OnRoundClosed(Epoch round, NodeId leader) { replica_.OnRoundClosed(round, leader); }

void Range::OnTransferClaimed(Epoch own) {
  replica_.OnTransferClaimed(own);
  Touch();
}

void Range::OnWon(Epoch round) {
  ++shard_.totals.elections_won;
  replica_.OnWon(round);
}

}  // namespace spinnaker
