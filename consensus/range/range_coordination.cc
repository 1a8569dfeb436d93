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

void Range::Stand(const Standing& standing) {
  ++shard_.totals.elections_stood;
  if (election_) {
    election_->Stand({standing.round,
                      standing.cohort,
                      {standing.last, standing.committed, standing.sound, standing.reluctant},
                      standing.favourite,
                      !standing.empty,
                      standing.alone});
  } else {
    shard_.loop.Defer(lifetime_.Bind([this, round = standing.round] { OnWon(round); }));
  }
}

void Range::Withdraw() {
  if (election_) {
    election_->Withdraw();
  }
}

void Range::Announce(NodeId newcomer, uint64_t generation) {
  shard_.tell([id = id_, newcomer, generation](Control& control) {
    control.map_keeper().Change(
        [=](RoutingTable& map) { return NoteJoining(map, id, generation, newcomer); },
        [](const Status& /*tried_again_later*/) {});
  });
}

void Range::GiveUpOn(NodeId newcomer) {
  Warn("range {}: {} does not answer, so the move to it is rolled back", Raw(id_),
       shard_.view->NameOf(newcomer));
  shard_.tell([id = id_, newcomer](Control& control) {
    control.map_keeper().Change(
        [=](RoutingTable& map) { return RollBackNewcomer(map, id, newcomer); },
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

void Range::OnBequeathed(Epoch own) {
  replica_.OnBequeathed(own);
  Touch();
}

void Range::OnWon(Epoch round) {
  ++shard_.totals.elections_won;
  replica_.OnWon(round);
}

}  // namespace spinnaker
