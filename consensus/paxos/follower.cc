#include <algorithm>

#include "consensus/paxos/replica.h"
#include "engine/base/check.h"
#include "engine/base/rare_path.h"

namespace spinnaker {

void Replica::Follow(NodeId leader, Epoch epoch, std::string_view reason) {
  closed_round_ = std::max(closed_round_, epoch);
  Become(Follower{.leader = leader,
                  .epoch = epoch,
                  .heard_at = uptime_,
                  .leader_gone = leader == kNoNode,
                  .matched = known_committed_},
         reason);
}

bool Replica::Follows(NodeId node, Epoch epoch) const {
  const auto* follower = std::get_if<Follower>(&role_);
  return follower != nullptr && follower->leader == node && follower->epoch == epoch;
}

void Replica::OnPropose(NodeId from, const Propose& propose, Instant now) {
  if (propose.epoch < promised_) {
    SPIN_RARE("follower.refused_old_leader");
    host_.links.Send(from, Ack{.epoch = promised_});
    return;
  }
  SPIN_CHECK(!leads() || propose.epoch > promised_);  // No epoch is led twice.
  if (propose.epoch > promised_) {
    Promise(propose.epoch);
  }
  if (!Follows(from, propose.epoch)) {
    Follow(from, propose.epoch, "it heard from the leader");
  }

  auto& follower = std::get<Follower>(role_);
  if (follower.beat == 0) {
    follower.sound_at = propose.last;
  }
  failed_rounds_ = 0;
  follower.heard_at = uptime_;
  follower.leader_gone = false;
  follower.successor = kNoNode;
  follower.beat = propose.beat;
  follower.sent_at = propose.sent_at;
  follower.ack_due |= propose.wants_ack;
  granted_until_ = std::max(granted_until_, now + options_.lease);

  if (propose.commit_hint.sequence > follower.matched && Holds(propose.commit_hint) &&
      !installing_) {
    SPIN_RARE("follower.split_found_committed");
    follower.matched = propose.commit_hint.sequence;
    LearnCommitted(follower.matched);
  }
  if (propose.first > follower.matched + 1) {
    follower.gap = true;
    follower.ack_due = true;
  } else if (propose.first != 0) {
    follower.gap = false;
    AcceptRecords(follower, propose.records);
  }
  if (!installing_) {
    LearnCommitted(std::min(propose.committed, follower.matched));
  }
  follower.quiescent = propose.quiescent && committed().sequence == propose.last && MayQuiesce();
}

// The leader sends its log from the follower's cmt on, without a gap. So the two logs agree up to
// each record that is accepted, and a record that is already here needs only its LSN compared.
void Replica::AcceptRecords(Follower& follower, std::string_view run) {
  while (const std::optional<RecordView> record = TakeRecord(run)) {
    const Lsn lsn = record->lsn();
    if (lsn.sequence <= follower.matched) {
      continue;
    }
    if (!installing_ && Holds(lsn)) {
      follower.matched = lsn.sequence;
      continue;
    }
    if (installing_ || IsUninitialized() || (record->kind() == RecordKind::kWrite && !HasRoom())) {
      SPIN_RARE("follower.no_room");
      follower.gap = follower.busy = follower.ack_due = true;
      return;
    }
    if (!host_.state.CanApply(*record)) {
      follower.gap = follower.busy = follower.ack_due = true;
      follower.busy_until = uptime_ + options_.heartbeat;
      return;
    }
    if (lsn.sequence <= last().sequence) {
      TruncateFrom(lsn.sequence);
    }
    AppendRecord(*record);
    follower.matched = lsn.sequence;
  }
}

// Only on a conflict (rule 5). The log is forced in order, so the skipped-LSN list is durable
// before any replacement is.
void Replica::TruncateFrom(Sequence first) {
  SPIN_RARE("follower.truncated");
  SPIN_CHECK(first > known_committed_);
  last_ticket_ = host_.log.Skip(queue_.At(first).lsn(), last());
  queue_.TruncateFrom(first);
  std::erase_if(pending_descriptors_, [first](const PendingDescriptor& pending) {
    return pending.lsn.sequence >= first;
  });
  // A late completion of what is truncated must count for nothing (rule 1).
  while (!unforced_.empty() && unforced_.back().sequence >= first) {
    unforced_.pop_back();
  }
  forced_ = std::min(forced_, first - 1);
}

void Replica::SendAck(Follower& follower) {
  if (follower.beat == 0) {
    return;
  }
  if (follower.busy && uptime_ >= follower.busy_until && !installing_ && !IsUninitialized() &&
      HasRoom()) {
    follower.busy = false;
    follower.ack_due = true;
  }
  const Sequence durable = std::min(follower.matched, Durable());
  if (durable >= follower.sound_at) {
    BecomeSound();
  }
  if (!follower.ack_due && durable == follower.acked) {
    return;
  }
  follower.ack_due = false;
  follower.acked = durable;
  host_.links.Send(follower.leader, Ack{.epoch = follower.epoch,
                                        .beat = follower.beat,
                                        .sent_at = follower.sent_at,
                                        .lease = options_.lease,
                                        .committed = committed().sequence,
                                        .matched = follower.matched,
                                        .forced = durable,
                                        .gap = follower.gap,
                                        .busy = follower.busy || installing_ || IsUninitialized(),
                                        .sound = durably_sound(),
                                        .damaged = host_.state.IsDamaged() || IsUninitialized(),
                                        .low_on_space = host_.state.IsLowOnSpace(),
                                        .quiescent = follower.quiescent,
                                        .max_record_bytes = host_.log.MaxRecordBytes()});
}

void Replica::OnResign(NodeId from, const Resign& resign, Instant now) {
  if (!Follows(from, resign.epoch)) {
    return;
  }
  // A lease of an earlier leader was over before this one could be elected.
  granted_until_ = now;
  auto& follower = std::get<Follower>(role_);
  follower.leader_gone = true;
  follower.successor = resign.successor;
  if (resign.transfer_last == 0 || promised_ != resign.epoch) {
    WatchLeader(follower, now);
  } else if (resign.successor == self_) {
    AcceptTransfer(resign);
  } else if (host_.links.IsUp(resign.successor)) {
    Follow(resign.successor, Next(resign.epoch), "the leader has handed over");
  }
}

// No round lies between the two epochs, so the last leader's whole log has every committed write,
// and whoever holds it needs no election (rule 3). Having applied a record of that epoch, it has
// no truncation that is still to be forced.
void Replica::AcceptTransfer(const Resign& resign) {
  Promise(Next(resign.epoch));
  closed_round_ = std::max(closed_round_, promised_);
  if (last() == Lsn{resign.epoch, resign.transfer_last} && committed().epoch == resign.epoch &&
      sound_ && !installing_ && !retired_) {
    SPIN_RARE("leader.accepted_transfer");
    Lead("the leader has handed over to it");
  } else if (!installing_ && !retired_) {
    BecomeCandidate("it lacks some of the log that it was to take over");
  }
}

void Replica::WatchLeader(const Follower& follower, Instant now) {
  if (now < granted_until_ || retired_ || installing_) {
    return;
  }
  if (follower.leader_gone) {
    BecomeCandidate(follower.leader == kNoNode ? "it knows of no leader" : "the leader has gone",
                    follower.successor);
  } else if (uptime_ - follower.heard_at >= options_.silence) {
    BecomeCandidate("the leader is silent");
  }
}

bool Replica::BeginInstall(Lsn lsn) {
  // What it knows to be committed may hold a split. And whether the log has `lsn`, and so keeps the
  // records after it, must be certain.
  if (installing_ || !std::holds_alternative<Follower>(role_) || lsn < committed() ||
      awaits_force() || host_.state.IsSplitting() || committed().sequence < known_committed_) {
    return false;
  }
  installing_ = true;
  return true;
}

void Replica::OnInstalled(std::optional<Lsn> lsn, Descriptor descriptor) {
  SPIN_CHECK(installing_);
  installing_ = false;
  if (lsn) {
    const bool in_log = Holds(*lsn);
    descriptor_ = std::move(descriptor);
    std::erase_if(pending_descriptors_,
                  [&](const PendingDescriptor& pending) { return !in_log || pending.lsn <= *lsn; });
    if (in_log) {
      SPIN_RARE("follower.install_kept_log");
      while (committed() < *lsn) {
        queue_.CommitNext();
      }
    } else {
      // The log ends before the shipment does, or strays from it, so none of it is of any use.
      SPIN_RARE("follower.install_reset_log");
      last_ticket_ = host_.log.Reset(*lsn);
      queue_.Reset(*lsn);
      unforced_.clear();
      forced_ = lsn->sequence;
    }
    known_committed_ = std::max(known_committed_, lsn->sequence);
  }
  ApplyCommitted();

  if (auto* follower = std::get_if<Follower>(&role_)) {
    follower->matched = std::max(follower->matched, known_committed_);
    follower->ack_due = true;
  } else if (lsn) {
    Lead();
  } else {
    Follow(kNoNode, Epoch{}, "it could not rewrite its manifest");
  }
}

}  // namespace spinnaker
