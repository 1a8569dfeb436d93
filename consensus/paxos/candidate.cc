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

bool Replica::MayStand() const {
  return knows_promise_ && host_.CoordinatorIsUp() &&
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

void Replica::Seek(std::string_view reason, NodeId favourite) {
  Become(Candidate{.favourite = favourite}, reason);
  TickCandidate(std::get<Candidate>(role_));
}

void Replica::TickCandidate(Candidate& candidate) {
  if (uptime_ < candidate.deadline || candidate.stage == Stage::kRebasing) {
    return;
  }
  if (candidate.stage != Stage::kPolling) {
    // When a node of many ranges dies, rounds are slow because they queue. New ones would be
    // slower.
    if (host_.CoordinatorIsBusy()) {
      candidate.deadline = uptime_ + options_.silence / 2;
      return;
    }
    SPIN_RARE("candidate.round_timed_out");
    host_.Withdraw();
    failed_rounds_ = std::min(failed_rounds_ + 1, kMaxBackoffDoublings);
    candidate = Candidate{};
  }
  if (!MayStand()) {
    return;
  }
  if (CohortAgrees(candidate)) {
    OpenRound(candidate);
    return;
  }
  candidate.deadline = uptime_ + options_.heartbeat;
  Broadcast(Poll{promised_});
}

void Replica::OnPoll(NodeId from, const Poll& poll, Instant now) {
  if (auto* follower = std::get_if<Follower>(&role_)) {
    if (from == follower->leader && poll.promised >= follower->epoch) {
      follower->leader_gone = true;
    }
    WatchLeader(*follower, now);
  }
  auto* candidate = std::get_if<Candidate>(&role_);
  if (candidate == nullptr || !MayStand()) {
    return;
  }
  host_.Send(from, Agree{sound_});
  // Its own last poll may have come too early. Only an answer shows that the link works both ways.
  if (candidate->stage == Stage::kPolling && !candidate->agreements.contains(from)) {
    host_.Send(from, Poll{promised_});
  }
  if (candidate->stage == Stage::kPolling && poll.invites) {
    OpenRound(*candidate);
  }
}

void Replica::OnAgree(NodeId from, const Agree& agree) {
  auto* candidate = std::get_if<Candidate>(&role_);
  if (candidate == nullptr) {
    return;
  }
  candidate->agreements[from] = {uptime_, agree.sound};
  if (candidate->stage == Stage::kPolling && MayStand() && CohortAgrees(*candidate)) {
    OpenRound(*candidate);
  }
}

bool Replica::TakeOverAlone(Sequence floor) {
  if (leads() || installing_ || retired_ || !knows_promise_ || ticked_at_ < granted_until_ ||
      !host_.CoordinatorIsUp()) {
    return false;
  }
  Become(Candidate{.alone = true, .floor = floor}, "the operator asked it to recover the range");
  OpenRound(std::get<Candidate>(role_));
  return true;
}

void Replica::OpenRound(Candidate& candidate) {
  candidate.stage = Stage::kOpening;
  candidate.deadline = uptime_ + options_.silence / 2 * (1 << failed_rounds_);
  host_.OpenRound(closed_round_, std::max(closed_round_, promised_));
  if (CohortAgrees(candidate)) {
    for (const auto& [node, agreement] : candidate.agreements) {
      host_.Send(node, Poll{promised_, /*invites=*/true});
    }
  }
}

void Replica::OnRoundOpen(Epoch round) {
  auto* candidate = std::get_if<Candidate>(&role_);
  if (candidate == nullptr || candidate->stage == Stage::kPolling ||
      candidate->stage == Stage::kRebasing || round <= promised_) {
    return;
  }
  // Promise, then stand (rule 3).
  candidate->stage = Stage::kPromising;
  candidate->deadline = std::max(candidate->deadline, uptime_ + options_.silence / 2);
  Promise(round);
}

void Replica::StandOncePromised(Candidate& candidate) {
  if (candidate.stage != Stage::kPromising || awaits_force()) {
    return;
  }
  candidate.stage = Stage::kStanding;
  host_.Stand({.round = promised_,
               .cohort = latest_descriptor().cohort,
               .last = last(),
               .committed = committed(),
               .sound = sound_,
               // One that was only invited may not reach a majority.
               .reluctant = !CohortAgrees(candidate) || host_.IsDamaged() || host_.IsLowOnSpace(),
               .empty = IsEmptyShell(),
               .favourite = candidate.favourite,
               .alone = candidate.alone});
}

void Replica::OnRoundClosed(Epoch round, NodeId leader) {
  closed_round_ = std::max(closed_round_, round);
  auto* candidate = std::get_if<Candidate>(&role_);
  if (candidate == nullptr || candidate->stage == Stage::kPolling ||
      candidate->stage == Stage::kRebasing) {
    return;
  }
  if (candidate->alone) {
    OpenRound(*candidate);
  } else if (round >= promised_ && leader != self_ && host_.LinkIsUp(leader)) {
    Follow(leader, round, "it lost the election");
  } else {
    if (leader == self_ && round > promised_) {
      Promise(round);  // It was bequeathed in vain. Its polls now tell those who wait for it.
    }
    // Others may well reach that leader, so what they agreed to before no longer holds.
    Seek("the winner of the last election is out of reach");
  }
}

void Replica::OnWon(Epoch round) {
  auto* candidate = std::get_if<Candidate>(&role_);
  if (candidate == nullptr || candidate->stage != Stage::kStanding || round != promised_) {
    return;
  }
  closed_round_ = round;
  if (!candidate->alone) {
    Lead();
    return;
  }
  SPIN_RARE("candidate.took_over_alone");
  LearnCommitted(last().sequence);
  if (committed() != last() || host_.IsSplitting()) {
    Follow(kNoNode, Epoch{}, "it must finish a split before it can recover the range");
    return;
  }
  candidate->stage = Stage::kRebasing;
  installing_ = true;
  host_.Rebase({round, std::max(last().sequence + kLostSequences, candidate->floor)});
}

}  // namespace spinnaker
