#include <algorithm>

#include "consensus/paxos/replica.h"
#include "engine/base/rare_path.h"

// Followers detect a failure, and the coordinator arbitrates (rule 7). A replica becomes a
// candidate only when every lease that it granted is over, and it stops being one as soon as it
// hears from a leader that it has not promised to refuse.
namespace spinnaker {
namespace {

using Stage = Candidate::Stage;

// A takeover by one copy skips this many sequences, so that no version of a lost write comes again.
constexpr Sequence kLostSequences = Sequence{1} << 32;

constexpr int kMaxBackoffDoublings = 4;

}  // namespace

bool Replica::MayCampaign() const {
  return knows_promise_ && host_.election.CoordinatorIsUp() &&
         (sound_ || options_.durability == Durability::kMemory);
}

// A majority of sound replicas; or, with memory logs, the whole cohort if all have forgotten
// (rule 8).
bool Replica::CohortAgrees(const Candidate& candidate) const {
  const Descriptor& latest = latest_descriptor();
  size_t alike = latest.HasMember(self_) ? 1 : 0;
  for (const auto& [node, agreement] : candidate.agreements) {
    if (latest.HasMember(node) && agreement.sound == sound_ &&
        uptime_ - agreement.at <= options_.lease) {
      ++alike;
    }
  }
  return alike >= (sound_ ? Majority() : latest.cohort.size());
}

void Replica::BecomeCandidate(std::string_view reason, NodeId preferred) {
  Become(Candidate{.preferred = preferred}, reason);
  TickCandidate(std::get<Candidate>(role_));
}

void Replica::TickCandidate(Candidate& candidate) {
  if (uptime_ < candidate.deadline || candidate.stage == Stage::kRebasing) {
    return;
  }
  if (candidate.stage != Stage::kPreVoting) {
    // When a node of many ranges dies, rounds are slow because they queue. New ones would be
    // slower.
    if (host_.election.CoordinatorIsBusy()) {
      candidate.deadline = uptime_ + options_.silence / 2;
      return;
    }
    SPIN_RARE("candidate.round_timed_out");
    host_.election.Withdraw();
    failed_rounds_ = std::min(failed_rounds_ + 1, kMaxBackoffDoublings);
    candidate = Candidate{};
  }
  if (!MayCampaign()) {
    return;
  }
  if (CohortAgrees(candidate)) {
    OpenRound(candidate);
    return;
  }
  candidate.deadline = uptime_ + options_.heartbeat;
  Broadcast(PreVote{promised_});
}

void Replica::OnPreVote(NodeId from, const PreVote& pre_vote, Instant now) {
  if (auto* follower = std::get_if<Follower>(&role_)) {
    if (from == follower->leader && pre_vote.promised >= follower->epoch) {
      follower->leader_gone = true;
    }
    WatchLeader(*follower, now);
  }
  auto* candidate = std::get_if<Candidate>(&role_);
  if (candidate == nullptr || !MayCampaign()) {
    return;
  }
  host_.links.Send(from, PreVoteGrant{sound_});
  // Its own last pre-vote may have come too early. Only an answer shows that the link works both
  // ways.
  if (candidate->stage == Stage::kPreVoting && !candidate->agreements.contains(from)) {
    host_.links.Send(from, PreVote{promised_});
  }
  if (candidate->stage == Stage::kPreVoting && pre_vote.invites) {
    OpenRound(*candidate);
  }
}

void Replica::OnPreVoteGrant(NodeId from, const PreVoteGrant& grant) {
  auto* candidate = std::get_if<Candidate>(&role_);
  if (candidate == nullptr) {
    return;
  }
  candidate->agreements[from] = {uptime_, grant.sound};
  if (candidate->stage == Stage::kPreVoting && MayCampaign() && CohortAgrees(*candidate)) {
    OpenRound(*candidate);
  }
}

bool Replica::TakeOverAlone(Sequence floor) {
  if (leads() || installing_ || retired_ || !knows_promise_ || ticked_at_ < granted_until_ ||
      !host_.election.CoordinatorIsUp()) {
    return false;
  }
  Become(Candidate{.alone = true, .floor = floor}, "the operator asked it to recover the range");
  OpenRound(std::get<Candidate>(role_));
  return true;
}

void Replica::OpenRound(Candidate& candidate) {
  candidate.stage = Stage::kOpening;
  candidate.deadline = uptime_ + options_.silence / 2 * (1 << failed_rounds_);
  host_.election.OpenRound(closed_round_, std::max(closed_round_, promised_));
  if (CohortAgrees(candidate)) {
    for (const auto& [node, agreement] : candidate.agreements) {
      host_.links.Send(node, PreVote{promised_, /*invites=*/true});
    }
  }
}

void Replica::OnRoundOpen(Epoch round) {
  auto* candidate = std::get_if<Candidate>(&role_);
  if (candidate == nullptr || candidate->stage == Stage::kPreVoting ||
      candidate->stage == Stage::kRebasing || round <= promised_) {
    return;
  }
  // Promise, then campaign (rule 3).
  candidate->stage = Stage::kPromising;
  candidate->deadline = std::max(candidate->deadline, uptime_ + options_.silence / 2);
  Promise(round);
}

void Replica::CampaignOncePromised(Candidate& candidate) {
  if (candidate.stage != Stage::kPromising || awaits_force()) {
    return;
  }
  candidate.stage = Stage::kCampaigning;
  host_.election.Campaign({.round = promised_,
                           .cohort = latest_descriptor().cohort,
                           .last = last(),
                           .committed = committed(),
                           .sound = sound_,
                           // One that was only invited may not reach a majority.
                           .reluctant = !CohortAgrees(candidate) || host_.state.IsDamaged() ||
                                        host_.state.IsLowOnSpace(),
                           .empty = IsUninitialized(),
                           .preferred = candidate.preferred,
                           .alone = candidate.alone});
}

void Replica::OnRoundClosed(Epoch round, NodeId leader) {
  closed_round_ = std::max(closed_round_, round);
  auto* candidate = std::get_if<Candidate>(&role_);
  if (candidate == nullptr || candidate->stage == Stage::kPreVoting ||
      candidate->stage == Stage::kRebasing) {
    return;
  }
  if (candidate->alone) {
    OpenRound(*candidate);
  } else if (round >= promised_ && leader != self_ && host_.links.IsUp(leader)) {
    Follow(leader, round, "it lost the election");
  } else {
    if (leader == self_ && round > promised_) {
      Promise(round);  // The transfer to it came to nothing. Its pre-votes now tell those who wait
                       // for it.
    }
    // Others may well reach that leader, so what they agreed to before no longer holds.
    BecomeCandidate("the winner of the last election is out of reach");
  }
}

void Replica::OnWon(Epoch round) {
  auto* candidate = std::get_if<Candidate>(&role_);
  if (candidate == nullptr || candidate->stage != Stage::kCampaigning || round != promised_) {
    return;
  }
  closed_round_ = round;
  if (!candidate->alone) {
    Lead();
    return;
  }
  SPIN_RARE("candidate.took_over_alone");
  LearnCommitted(last().sequence);
  if (committed() != last() || host_.state.IsSplitting()) {
    Follow(kNoNode, Epoch{}, "it must finish a split before it can recover the range");
    return;
  }
  candidate->stage = Stage::kRebasing;
  installing_ = true;
  host_.state.Rebase({round, std::max(last().sequence + kLostSequences, candidate->floor)});
}

}  // namespace spinnaker
