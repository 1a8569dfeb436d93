#include "consensus/paxos/replica.h"

#include <algorithm>
#include <utility>

#include "engine/base/check.h"
#include "engine/base/rare_path.h"

namespace spinnaker {

void Replica::Recover(const ReplicaState& state, Instant now) {
  descriptor_ = state.descriptor;
  sound_ = state.sound;
  queue_.Reset(state.flushed);
  forced_ = state.flushed.sequence;
  known_committed_ = std::clamp(state.committed, forced_, forced_ + state.records.size());
  for (const std::string& record : state.records) {
    Enqueue(RecordView(record));
    forced_ = last().sequence;
    ApplyCommitted();
  }
  promised_ = std::max(state.promised, last().epoch);
  closed_round_ = promised_;
  knows_promise_ = state.sound;
  ticked_at_ = now;
  // It may have granted a lease just before it went down (rule 6).
  const bool alone = descriptor_.cohort == std::vector{self_} && pending_descriptors_.empty();
  granted_until_ = alone || state.origin ? now : now + options_.lease;
  const bool brand_new = promised_ == Epoch{};
  role_ = Follower{.leader_gone = true,
                   .successor = brand_new ? descriptor_.cohort.front() : kNoNode,
                   .matched = known_committed_};
  if (state.origin) {
    TakeFirstRole(*state.origin);
  }
}

// The child starts at the split's LSN, so it has promised the epoch that the parent's leader
// claimed.
void Replica::TakeFirstRole(const SplitOrigin& origin) {
  auto& follower = std::get<Follower>(role_);
  follower.successor = origin.parent_leader;
  if (!origin.claimed || !sound_ || last().sequence != descriptor_.born) {
    return;
  }
  if (origin.parent_leader == self_) {
    SPIN_RARE("leader.led_child_at_birth");
    Lead("it split the range off");
  } else if (host_.links.IsUp(origin.parent_leader)) {
    follower.leader = origin.parent_leader;
    follower.epoch = promised_;
    follower.leader_gone = false;
    host_.links.Send(origin.parent_leader, Wake{});  // What it has sent so far came too early.
  }
}

void Replica::Tick(Instant now) {
  const Instant before = std::exchange(ticked_at_, now);
  uptime_ += std::min(now - before, options_.silence / 4);

  if (!knows_promise_ && uptime_ >= ask_round_at_ && host_.election.CoordinatorIsUp()) {
    ask_round_at_ = uptime_ + options_.silence;
    host_.election.ReadHighestRound();
  }
  if (auto* leader = std::get_if<Leader>(&role_)) {
    TickQuiescence(*leader);
    TickLeader(*leader, before, now);
  } else if (auto* candidate = std::get_if<Candidate>(&role_)) {
    TickCandidate(*candidate);
  } else {
    TickQuiescence(std::get<Follower>(role_));
    WatchLeader(std::get<Follower>(role_), now);
  }
}

void Replica::Transmit(Instant now) {
  if (auto* leader = std::get_if<Leader>(&role_)) {
    AdvanceCommit(*leader);
    Replicate(*leader, now);
    HandOver(*leader);
  } else if (auto* follower = std::get_if<Follower>(&role_)) {
    SendAck(*follower);
  }
}

void Replica::Receive(NodeId from, const PeerMessage& message, Instant now) {
  // The sender may have joined the cohort by a record that this replica has yet to see.
  if (!knows_promise_) {
    return;
  }
  if (const auto* propose = std::get_if<Propose>(&message)) {
    OnPropose(from, *propose, now);
  } else if (const auto* ack = std::get_if<Ack>(&message)) {
    OnAck(from, *ack);
  } else if (const auto* pre_vote = std::get_if<PreVote>(&message)) {
    OnPreVote(from, *pre_vote, now);
  } else if (const auto* grant = std::get_if<PreVoteGrant>(&message)) {
    OnPreVoteGrant(from, *grant);
  } else if (const auto* resign = std::get_if<Resign>(&message)) {
    OnResign(from, *resign, now);
  } else if (std::holds_alternative<Wake>(message)) {
    OnWake(from);
  }
}

void Replica::OnLinkUp(NodeId peer) {
  if (FollowerProgress* progress = ProgressOf(peer)) {
    progress->probe_due = true;
  }
}

void Replica::OnLinkLost(NodeId peer) {
  if (FollowerProgress* progress = ProgressOf(peer)) {
    progress->state = FollowerProgress::State::kProbing;
    progress->fit_since.reset();
    progress->quiescent = false;
  } else if (auto* candidate = std::get_if<Candidate>(&role_)) {
    candidate->agreements.erase(peer);
  } else if (auto* follower = std::get_if<Follower>(&role_);
             follower != nullptr && follower->leader == peer) {
    follower->leader_gone = true;
    follower->quiescent = false;
  }
}

void Replica::OnForced(LogHost::Ticket through) {
  forced_ticket_ = through;
  for (; !unforced_.empty() && unforced_.front().ticket <= through; unforced_.pop_front()) {
    forced_ = unforced_.front().sequence;
  }
  if (auto* leader = std::get_if<Leader>(&role_)) {
    AdvanceCommit(*leader);
    return;
  }
  ApplyCommitted();
  if (auto* candidate = std::get_if<Candidate>(&role_)) {
    CampaignOncePromised(*candidate);
  }
}

void Replica::OnHighestRound(Epoch round) {
  if (knows_promise_) {
    return;
  }
  SPIN_RARE("replica.forgotten_promise_restored");
  knows_promise_ = true;
  Promise(std::max(round, promised_));
  closed_round_ = promised_;
}

void Replica::Retire() {
  retired_ = true;
  if (std::holds_alternative<Candidate>(role_)) {
    Follow(kNoNode, Epoch{}, "it is stopping");
  }
}

NodeId Replica::leader() const {
  if (const auto* follower = std::get_if<Follower>(&role_)) {
    return follower->leader_gone ? kNoNode : follower->leader;
  }
  return IsLeader() ? self_ : kNoNode;
}

Sequence Replica::Durable() const {
  return options_.durability == Durability::kMemory ? last().sequence : forced_;
}

void Replica::Become(Role role, std::string_view reason) {
  if (std::holds_alternative<Candidate>(role_)) {
    host_.election.Withdraw();
  }
  EndQuiescence();
  role_ = std::move(role);
  host_.election.OnRoleChanged(reason);
}

void Replica::Promise(Epoch epoch) {
  SPIN_CHECK(epoch >= promised_);
  promised_ = epoch;
  last_ticket_ = host_.log.SaveHardState(promised_, sound_);
}

void Replica::BecomeSound() {
  if (!sound_) {
    SPIN_RARE("replica.sound_again");
    sound_ = true;
    Promise(promised_);
    sound_ticket_ = last_ticket_;
  }
}

bool Replica::Holds(Lsn lsn) const {
  return lsn == committed() ||
         (lsn.sequence > committed().sequence && lsn.sequence <= last().sequence &&
          queue_.At(lsn.sequence).lsn() == lsn);
}

void Replica::Enqueue(RecordView record) {
  queue_.Push(record);
  if (record.kind() == RecordKind::kDescribe) {
    Decoder in(record.body());
    pending_descriptors_.push_back({record.lsn(), Descriptor::DecodeFrom(in)});
    SPIN_CHECK(in.ok());
  }
}

void Replica::AppendRecord(RecordView record) {
  Enqueue(record);
  last_ticket_ = host_.log.Append(record);
  unforced_.push_back({last_ticket_, record.lsn().sequence});
}

void Replica::LearnCommitted(Sequence sequence) {
  if (sequence > known_committed_) {
    known_committed_ = sequence;
    host_.log.SaveCommitted(sequence);
  }
  ApplyCommitted();
}

void Replica::ApplyCommitted() {
  if (installing_) {
    return;
  }
  // A follower applies only what it has forced: its tables must not overtake a truncation that is
  // not yet on disk. A leader has none outstanding, and need not wait for its own force (rule 2).
  const Sequence through = leads() ? known_committed_ : std::min(known_committed_, forced_);
  while (committed().sequence < through) {
    if (!pending_descriptors_.empty() &&
        pending_descriptors_.front().lsn.sequence == committed().sequence + 1) {
      if (host_.state.IsSplitting()) {
        break;
      }
      descriptor_ = std::move(pending_descriptors_.front().descriptor);
      pending_descriptors_.erase(pending_descriptors_.begin());
    }
    host_.state.Apply(queue_.CommitNext());
  }
  if (!leads()) {
    queue_.Trim(forced_, 0);
  }
}

void Replica::Broadcast(const PeerMessage& message) {
  for (const NodeId node : latest_descriptor().cohort) {
    if (node != self_) {
      host_.links.Send(node, message);
    }
  }
}

}  // namespace spinnaker
