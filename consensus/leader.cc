#include <algorithm>
#include <array>

#include "consensus/replica.h"
#include "engine/base/check.h"
#include "engine/base/rare_path.h"

namespace spinnaker {
namespace {

// The highest value that a majority has reached, given the leader's own and a field of
// FollowerProgress.
template <typename T>
T ReachedByMajority(const Leader& leader, T own, T FollowerProgress::* field) {
  std::array<T, kMaxCohortSize> values{own};
  size_t count = 1;
  for (const FollowerProgress& progress : leader.followers) {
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

bool CouldSucceed(const FollowerProgress& progress) {
  return progress.state == FollowerProgress::State::kStreaming && progress.sound &&
         !progress.damaged;
}

}  // namespace

// Takeover (Figure 6). Its unresolved writes are re-proposed like any others, under their old LSNs,
// and commit together with the record that opens the epoch.
void Replica::Lead() {
  SPIN_CHECK(cohort_.size() <= kMaxCohortSize);
  if (last() > committed()) {
    SPIN_RARE("leader.reproposed");
  }
  Leader leader{.opening = last().sequence + 1, .log_moved_at = uptime_};
  for (const NodeId node : cohort_) {
    if (node != self_) {
      leader.followers.push_back({.node = node, .heard_at = uptime_});
    }
  }
  Become(std::move(leader), "it won the election");
  AppendRecord(RecordView(EncodeRecord(NextLsn(), RecordKind::kOpenEpoch)));
}

void Replica::ProposeRecord(RecordView record) {
  SPIN_CHECK(Serving() && record.lsn() == NextLsn());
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

  leader.confirmed_beat = ReachedByMajority(leader, leader.beat, &FollowerProgress::beat);
  leader.lease_until = ReachedByMajority(leader, Instant::max(), &FollowerProgress::lease_until);
  AdvanceCommit(leader);
  Steer(leader, *progress, ack);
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

  // Without the coordinator nobody could succeed it, so it holds on: the trouble may pass.
  if (!host_.CoordinatorIsUp()) {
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
  }
}

// Whether the followers can elect one of themselves, with or without this replica's vote.
bool Replica::HasSuccessors(const Leader& leader, bool with_own_vote) const {
  size_t voters = with_own_vote ? 1 : 0;
  for (const FollowerProgress& progress : leader.followers) {
    if (CouldSucceed(progress) && uptime_ - progress.heard_at < options_.silence) {
      ++voters;
    }
  }
  return voters >= Majority();
}

// A leader that is stopping, or whose tables are damaged, lets its writes finish and then resigns.
void Replica::HandOver(Leader& leader) {
  if (!leader.leave_by) {
    const bool unfit = host_.IsDamaged() && committed().sequence >= leader.opening &&
                       !leader.followers.empty() && HasSuccessors(leader, true) &&
                       host_.CoordinatorIsUp();
    if (!retired_ && !unfit) {
      return;
    }
    leader.leave_by = uptime_ + options_.lease;
  }
  if (committed() == last() || uptime_ >= *leader.leave_by) {
    SPIN_RARE("leader.handed_over");
    StepDown(retired_ ? "it is stopping" : "its tables are damaged");
  }
}

void Replica::StepDown(std::string_view reason) {
  Broadcast(Resign{promised_});
  Follow(kNoNode, Epoch{}, reason);
}

bool Replica::InOffice() const {
  const auto* leader = std::get_if<Leader>(&role_);
  return leader != nullptr && leader->in_touch;
}

bool Replica::Serving() const {
  const auto* leader = std::get_if<Leader>(&role_);
  return leader != nullptr && leader->in_touch && committed().sequence >= leader->opening &&
         !leader->leave_by;
}

bool Replica::CohortHasSpace() const {
  const auto& followers = std::get<Leader>(role_).followers;
  const auto low =
      static_cast<size_t>(std::ranges::count_if(followers, &FollowerProgress::low_on_space));
  return !host_.IsLowOnSpace() && cohort_.size() - low >= Majority();
}

bool Replica::HasLease(Instant now) const {
  const auto& leader = std::get<Leader>(role_);
  return leader.followers.empty() ||
         (options_.strong_reads == StrongReads::kLease && now < leader.lease_until);
}

uint64_t Replica::RequestBeat() {
  auto& leader = std::get<Leader>(role_);
  leader.heartbeat_due = true;
  return leader.beat + 1;
}

bool Replica::BeatIsConfirmed(uint64_t beat) const {
  return std::get<Leader>(role_).confirmed_beat >= beat;
}

}  // namespace spinnaker
