#include <algorithm>
#include <array>

#include "consensus/paxos/replica.h"
#include "engine/base/check.h"
#include "engine/base/rare_path.h"

namespace spinnaker {
namespace {

// The highest value that a majority of the cohort has reached, given the leader's own and a field
// of FollowerProgress.
template <typename T>
T ReachedByMajority(const Leader& leader, T own, T FollowerProgress::* field) {
  std::array<T, kMaxCohortSize> values{own};
  size_t count = leader.member ? 1 : 0;
  for (const FollowerProgress& progress : leader.followers) {
    if (!progress.member) {
      continue;
    }
    size_t place = count++;
    for (; place > 0 && values[place - 1] < progress.*field; --place) {
      values[place] = values[place - 1];
    }
    values[place] = progress.*field;
  }
  return values[count / 2];
}

bool CrossesMultiple(Instant before, Instant now, Duration period) {
  return before.time_since_epoch() / period != now.time_since_epoch() / period;
}

}  // namespace

// Takeover (Figure 6). Its unresolved writes are re-proposed like any others, under their old LSNs,
// and commit together with the record that opens the epoch.
void Replica::Lead(std::string_view reason) {
  if (last() > committed()) {
    SPIN_RARE("leader.reproposed");
  }
  failed_rounds_ = 0;
  const Sequence opening = last().sequence + 1;
  Become(Leader{.opening = opening, .log_moved_at = uptime_, .pace = opening}, reason);
  UpdateFollowers();
  AppendRecord(RecordView(EncodeRecord(NextLsn(), RecordKind::kOpenEpoch)));
}

void Replica::ProposeRecord(RecordView record) {
  SPIN_CHECK(Serving() && record.lsn() == NextLsn());
  std::get<Leader>(role_).active = true;
  AppendRecord(record);
}

void Replica::OnAck(NodeId from, const Ack& ack) {
  FollowerProgress* progress = ProgressOf(from);
  if (progress == nullptr) {
    return;
  }
  auto& leader = std::get<Leader>(role_);
  if (ack.epoch != promised_) {
    leader.superseded |= ack.epoch > promised_;
    return;
  }
  if (ack.matched > last().sequence) {
    return;  // It has been recovered by force, and is of another history.
  }
  progress->heard_at = uptime_;
  progress->beat = ack.beat;
  progress->lease_until = ack.sent_at + ack.lease * (100 - 2 * kMaxDriftPercent) / 100;
  progress->committed = ack.committed;
  progress->forced = ack.forced;
  progress->sound = ack.sound;
  progress->damaged = ack.damaged;
  progress->low_on_space = ack.low_on_space;
  progress->max_record_bytes = ack.max_record_bytes;
  progress->quiescent = ack.quiescent;

  CountAcks(leader);
  AdvanceCommit(leader);
  Steer(leader, *progress, ack);
}

void Replica::CountAcks(Leader& leader) {
  leader.confirmed_beat = ReachedByMajority(leader, leader.beat, &FollowerProgress::beat);
  leader.lease_until = ReachedByMajority(leader, Instant::max(), &FollowerProgress::lease_until);
}

void Replica::AdvanceCommit(Leader& leader) {
  const Sequence agreed = ReachedByMajority(leader, Durable(), &FollowerProgress::forced);
  // Until a majority has the opening record, a dead leader's higher LSN could still win an
  // election, and overwrite what a majority holds (rule 4).
  if (agreed < leader.opening || agreed <= known_committed_) {
    return;
  }
  if (agreed > forced_) {
    SPIN_RARE("leader.committed_before_own_force");
  }
  LearnCommitted(agreed);
  BecomeSound();
}

void Replica::TickLeader(Leader& leader, Instant before, Instant now) {
  // All of a node's ranges beat in the same turn, so one send to each peer carries them all.
  leader.heartbeat_due |= CrossesMultiple(before, now, options_.heartbeat);
  leader.commit_due |= CrossesMultiple(before, now, options_.commit_period);
  if (leader.followers.empty()) {
    return;
  }

  if (unforced_.empty() || forced_ != leader.forced_when_checked) {
    leader.forced_when_checked = forced_;
    leader.log_moved_at = uptime_;
  }
  leader.in_touch =
      uptime_ - ReachedByMajority(leader, uptime_, &FollowerProgress::heard_at) < options_.silence;

  CheckFollowers(leader);

  // Without the coordinator nobody could succeed it, so it holds on: the trouble may pass.
  if (!host_.election.CoordinatorIsUp()) {
    return;
  }
  if (!leader.in_touch) {
    SPIN_RARE("leader.lost_majority");
    StepDown("a majority has fallen silent");
  } else if (leader.superseded) {
    SPIN_RARE("leader.superseded");
    StepDown("a follower has promised a later epoch");
  } else if (uptime_ - leader.log_moved_at >= options_.log_stall && HasSuccessors(leader, false)) {
    SPIN_RARE("leader.log_stalled");
    StepDown("its log has stalled");
  } else {
    ApproachTarget(leader);
  }
}

void Replica::CheckFollowers(Leader& leader) {
  const bool pace_due = uptime_ >= leader.pace_due;
  for (FollowerProgress& progress : leader.followers) {
    const bool well = progress.state == FollowerProgress::State::kStreaming && progress.sound &&
                      !progress.damaged && uptime_ - progress.heard_at < options_.silence / 2;
    const bool kept_pace = progress.forced >= leader.pace;
    if (!well || (pace_due && !kept_pace)) {
      progress.fit_since.reset();
    } else if (kept_pace && !progress.fit_since) {
      progress.fit_since = uptime_;
    }
  }
  if (pace_due) {
    leader.pace = last().sequence;
    leader.pace_due = uptime_ + options_.silence / 2;
  }
}

// Whether the followers can elect one of themselves, with or without this replica's vote.
bool Replica::HasSuccessors(const Leader& leader, bool with_own_vote) const {
  size_t voters = with_own_vote && leader.member ? 1 : 0;
  for (const FollowerProgress& progress : leader.followers) {
    // A damaged leader cannot ship, so those that lag would never be fit. They can still vote.
    const bool votes = progress.fit_since || (host_.state.IsDamaged() && progress.sound &&
                                              uptime_ - progress.heard_at < options_.silence / 2);
    voters += progress.member && votes ? 1 : 0;
  }
  return voters >= Majority();
}

void Replica::ChooseSuccessor(Leader& leader) {
  const bool settled = Serving() && pending_descriptors_.empty();
  const NodeId better = settled || host_.state.IsDamaged() ? BetterLeader(leader) : kNoNode;
  if (better == kNoNode || !HasSuccessors(leader, true) || !host_.election.CoordinatorIsUp()) {
    return;
  }
  leader.active = true;
  // Writes would pause while a learner works off its backlog, or until clients can hear of it.
  const FollowerProgress& progress = *ProgressOf(better);
  const bool close = (progress.forced >= committed().sequence &&
                      published_generation_ == descriptor_.generation) ||
                     uptime_ - progress.fit_since.value_or(uptime_) >= options_.silence;
  if (!close || !host_.election.MayHandOverNow()) {
    return;
  }
  leader.successor = better;
  if (settled) {
    leader.claim_by = uptime_ + options_.lease;
    host_.election.ClaimForTransfer(promised_, better);
  }
}

void Replica::OnTransferClaimed(Epoch own) {
  if (auto* leader = std::get_if<Leader>(&role_); leader != nullptr && own == promised_) {
    leader->claimed = true;
  }
}

// It admits no more writes, lets those in flight finish, and resigns.
void Replica::HandOver(Leader& leader) {
  if (!leader.leave_by) {
    if (leader.successor == kNoNode && !retired_) {
      ChooseSuccessor(leader);
    }
    if (leader.successor == kNoNode ? !retired_ : !leader.claimed && uptime_ < leader.claim_by) {
      return;
    }
    leader.leave_by = uptime_ + options_.lease;
  }
  const FollowerProgress* successor = ProgressOf(leader.successor);
  const bool drained =
      committed() == last() && (successor == nullptr || successor->next > last().sequence);
  if (drained || uptime_ >= *leader.leave_by) {
    SPIN_RARE("leader.handed_over");
    StepDown(retired_ ? "it is stopping" : "it hands over to a better leader");
  }
}

void Replica::StepDown(std::string_view reason) {
  const auto& leader = std::get<Leader>(role_);
  const Resign resign{promised_, leader.successor, leader.claimed ? last().sequence : 0};
  Broadcast(resign);
  if (resign.transfer_last != 0 && host_.links.IsUp(resign.successor)) {
    Follow(resign.successor, Next(promised_), reason);
  } else {
    Follow(kNoNode, Epoch{}, reason);
    std::get<Follower>(role_).successor = resign.successor;
  }
}

bool Replica::IsLeader() const {
  const auto* leader = std::get_if<Leader>(&role_);
  return leader != nullptr && leader->in_touch;
}

bool Replica::Serving() const {
  const auto* leader = std::get_if<Leader>(&role_);
  return leader != nullptr && leader->in_touch && committed().sequence >= leader->opening &&
         !leader->leave_by;
}

bool Replica::CohortHasSpace() const {
  const auto low = std::ranges::count_if(
      std::get<Leader>(role_).followers,
      [](const FollowerProgress& progress) { return progress.member && progress.low_on_space; });
  return !host_.state.IsLowOnSpace() &&
         latest_descriptor().cohort.size() - static_cast<size_t>(low) >= Majority();
}

uint64_t Replica::MaxRecordBytes() const {
  uint64_t least = host_.log.MaxRecordBytes();
  for (const FollowerProgress& progress : std::get<Leader>(role_).followers) {
    least = std::min(least, progress.max_record_bytes);
  }
  return least;
}

bool Replica::HasLease(Instant now) const {
  const auto& leader = std::get<Leader>(role_);
  leader.active = true;  // Whoever asks has a read to serve.
  const bool only_member = leader.lease_until == Instant::max();
  return only_member || (options_.strong_reads == StrongReads::kLease && now < leader.lease_until);
}

uint64_t Replica::RequestBeat() {
  auto& leader = std::get<Leader>(role_);
  leader.active = true;
  leader.heartbeat_due = true;
  return leader.beat + 1;
}

bool Replica::BeatIsConfirmed(uint64_t beat) const {
  return std::get<Leader>(role_).confirmed_beat >= beat;
}

}  // namespace spinnaker
