#pragma once

#include <cstdint>
#include <deque>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "consensus/paxos/commit_queue.h"
#include "consensus/paxos/descriptor.h"
#include "consensus/paxos/host.h"
#include "consensus/paxos/messages.h"
#include "consensus/paxos/options.h"
#include "consensus/paxos/roles.h"

namespace spinnaker {

// How a range has just been split off. It has granted no lease.
struct SplitOrigin {
  NodeId parent_leader = kNoNode;  // Led the parent, and should lead the child first.
  // The parent's leader proposed the split. So it has claimed that epoch of the child, and needs no
  // election.
  bool claimed = false;
};

// What local recovery found (§6.1).
struct ReplicaState {
  Epoch promised{};
  bool sound = false;
  Lsn flushed;
  Descriptor descriptor;  // As of `flushed`.
  Sequence committed = 0;
  std::vector<std::string> records;  // From just after `flushed`.

  std::optional<SplitOrigin> origin;
};

// One replica of one range, as a state machine with no I/O, clock or thread of its own. Events go
// in through these methods, and actions come out through the host. Proposals and acks are held
// back until Transmit(), so that they are batched. Owned by one shard; not thread-safe.
//
// replica.cc has what all roles share; follower.cc, candidate.cc and leader.cc have the rest.
// replication.cc has how a leader feeds its followers, cohort_change.cc how it replaces them, and
// quiescence.cc how an idle range costs nothing.
class Replica {
 public:
  Replica(NodeId self, const ReplicaOptions& options, const ReplicaHost& host)
      : self_(self), options_(options), host_(host) {}

  // Applies what is known to be committed, and starts as a follower of nobody.
  void Recover(const ReplicaState& state, Instant now);

  // Every few milliseconds; or, while it is Quiescent(), at least four times in each `silence`.
  void Tick(Instant now);
  [[nodiscard]] bool Quiescent() const;
  // After each batch of events. `now` must not lie after the moment at which the messages leave.
  void Transmit(Instant now);

  // `now` must not lie before the moment at which the message arrived.
  void Receive(NodeId from, const PeerMessage& message, Instant now);
  void OnLinkUp(NodeId peer);
  void OnLinkLost(NodeId peer);

  void OnForced(LogHost::Ticket through);
  // An empty `records` means that the log no longer has them.
  void OnLogRead(NodeId follower, Sequence first, std::string_view records, Instant now);

  void OnHighestRound(Epoch round);
  void OnRoundOpen(Epoch round);
  void OnRoundClosed(Epoch round, NodeId leader);
  void OnWon(Epoch round);
  void OnTransferClaimed(Epoch own);

  void OnShipmentEnded(NodeId follower, bool installed);
  // Whether a shipment that ends at `lsn` may be installed. If so, the replica neither applies nor
  // campaigns until OnInstalled(), which gives the same LSN, or nothing if that failed,
  // and the descriptor that the store now has.
  [[nodiscard]] bool BeginInstall(Lsn lsn);
  void OnInstalled(std::optional<Lsn> lsn, Descriptor descriptor);
  void OnSplitDone() { ApplyCommitted(); }

  // For a leader that is Serving(). The record's LSN is NextLsn().
  [[nodiscard]] Lsn NextLsn() const { return {promised_, last().sequence + 1}; }
  void ProposeRecord(RecordView record);

  // What the cluster map says: the cohort to work towards, the generation that it has heard of, and
  // who may be joining that generation's cohort.
  void SetTarget(const std::vector<NodeId>& target, uint64_t published_generation, NodeId joining);
  // If it leads, and `preferred` is the target's first, it hands over as soon as that keeps up.
  void ReturnLeadership(NodeId preferred);
  // Changes come one at a time, each after the cluster map has the one before.
  [[nodiscard]] bool MayDescribe() const;
  [[nodiscard]] std::string_view ObstacleToSplit() const;  // Empty if there is none.
  void ProposeDescriptor(Descriptor next);

  // A strong read needs a lease at some moment after it arrived, or else a confirmed beat that it
  // asked for (rule 6).
  [[nodiscard]] bool HasLease(Instant now) const;
  [[nodiscard]] uint64_t RequestBeat();
  [[nodiscard]] bool BeatIsConfirmed(uint64_t beat) const;

  // Hands over if it leads, and never campaigns again.
  void Retire();
  // The operator's last resort: takes the range over from this copy alone (rule 8).
  // `floor` lies above every sequence of the lost copies. False if it cannot campaign yet.
  [[nodiscard]] bool TakeOverAlone(Sequence floor);

  // Whether clients should wait here: it leads, and a majority has not fallen silent.
  [[nodiscard]] bool IsLeader() const;
  // And its epoch's opening record has committed (rule 4), and it is not handing over.
  [[nodiscard]] bool Serving() const;
  // For another write, in its own log and state.
  [[nodiscard]] bool HasRoom() const { return host_.log.HasRoom() && host_.state.HasRoom(); }
  // Whether a majority, with the leader, has disk space to spare.
  [[nodiscard]] bool CohortHasSpace() const;
  // What the smallest log can hold, of the replicas that it has heard from.
  [[nodiscard]] uint64_t MaxRecordBytes() const;
  [[nodiscard]] bool Follows(NodeId node, Epoch epoch) const;

  [[nodiscard]] const Role& role() const { return role_; }
  [[nodiscard]] bool leads() const { return std::holds_alternative<Leader>(role_); }
  [[nodiscard]] NodeId leader() const;  // As far as it knows.
  [[nodiscard]] Epoch promised() const { return promised_; }
  [[nodiscard]] bool sound() const { return sound_; }
  // And a restart would find it so: an operator may now harm another replica.
  [[nodiscard]] bool durably_sound() const { return sound_ && forced_ticket_ >= sound_ticket_; }
  [[nodiscard]] bool installing() const { return installing_; }
  [[nodiscard]] Lsn committed() const { return queue_.committed(); }
  [[nodiscard]] Lsn last() const { return queue_.last(); }
  [[nodiscard]] Sequence forced() const { return forced_; }
  [[nodiscard]] bool awaits_force() const { return forced_ticket_ < last_ticket_; }
  [[nodiscard]] const Descriptor& descriptor() const { return descriptor_; }  // As applied.
  [[nodiscard]] const Descriptor& latest_descriptor() const {
    return pending_descriptors_.empty() ? descriptor_ : pending_descriptors_.back().descriptor;
  }
  [[nodiscard]] uint64_t published_generation() const { return published_generation_; }
  [[nodiscard]] const CommitQueue& queue() const { return queue_; }

 private:
  struct Unforced {
    LogHost::Ticket ticket;
    Sequence sequence;
  };

  struct PendingDescriptor {
    Lsn lsn;
    Descriptor descriptor;
  };

  // replica.cc
  [[nodiscard]] size_t Majority() const { return latest_descriptor().Majority(); }
  // It was made for a range that has changed since its first record, so the log cannot fill it.
  [[nodiscard]] bool IsUninitialized() const {
    return last().sequence == 0 && descriptor_.generation > 0;
  }
  [[nodiscard]] bool Holds(Lsn lsn) const;
  [[nodiscard]] Sequence Durable() const;
  void TakeFirstRole(const SplitOrigin& origin);
  void Become(Role role, std::string_view reason);
  void Promise(Epoch epoch);
  void BecomeSound();
  void Enqueue(RecordView record);
  void AppendRecord(RecordView record);
  void LearnCommitted(Sequence sequence);
  void ApplyCommitted();
  void Broadcast(const PeerMessage& message);

  // follower.cc
  void Follow(NodeId leader, Epoch epoch, std::string_view reason);
  void OnPropose(NodeId from, const Propose& propose, Instant now);
  void AcceptRecords(Follower& follower, std::string_view run);
  void TruncateFrom(Sequence first);
  void OnResign(NodeId from, const Resign& resign, Instant now);
  void AcceptTransfer(const Resign& resign);
  void WatchLeader(const Follower& follower, Instant now);
  void SendAck(Follower& follower);

  // candidate.cc
  [[nodiscard]] bool MayCampaign() const;
  [[nodiscard]] bool CohortAgrees(const Candidate& candidate) const;
  void BecomeCandidate(std::string_view reason, NodeId preferred = kNoNode);
  void TickCandidate(Candidate& candidate);
  void OnPreVote(NodeId from, const PreVote& pre_vote, Instant now);
  void OnPreVoteGrant(NodeId from, const PreVoteGrant& grant);
  void OpenRound(Candidate& candidate);
  void CampaignOncePromised(Candidate& candidate);

  // leader.cc
  void Lead(std::string_view reason = "it won the election");
  void TickLeader(Leader& leader, Instant before, Instant now);
  void OnAck(NodeId from, const Ack& ack);
  void CountAcks(Leader& leader);
  void AdvanceCommit(Leader& leader);
  void CheckFollowers(Leader& leader);
  [[nodiscard]] bool HasSuccessors(const Leader& leader, bool with_own_vote) const;
  void ChooseSuccessor(Leader& leader);
  void HandOver(Leader& leader);
  void StepDown(std::string_view reason);

  // replication.cc
  [[nodiscard]] FollowerProgress* ProgressOf(NodeId node);
  void Steer(const Leader& leader, FollowerProgress& progress, const Ack& ack);
  bool StartShipment(FollowerProgress& progress);
  void Replicate(Leader& leader, Instant now);
  void SendRecords(const Leader& leader, FollowerProgress& progress, Instant now);
  void SendRun(const Leader& leader, FollowerProgress& progress, CommitQueue::Run run, Instant now);

  // cohort_change.cc
  void UpdateFollowers();
  [[nodiscard]] bool IsFit(NodeId node);
  [[nodiscard]] bool KeepsMajority(const std::vector<NodeId>& cohort);
  void ProposeCohort(std::vector<NodeId> cohort);
  [[nodiscard]] bool MayJoin(NodeId learner);
  void ApproachTarget(Leader& leader);
  void RemoveMember();
  [[nodiscard]] NodeId BetterLeader(const Leader& leader) const;

  // quiescence.cc
  [[nodiscard]] bool WantsToQuiesce(const Leader& leader) const;
  [[nodiscard]] bool MayQuiesce() const;
  [[nodiscard]] bool HearsLink(NodeId peer, Uptime& heard_at) const;
  void TickQuiescence(Leader& leader);
  void TickQuiescence(Follower& follower);
  void OnWake(NodeId from);
  void EndQuiescence();

  const NodeId self_;
  const ReplicaOptions options_;
  const ReplicaHost host_;
  Role role_;

  Epoch promised_{};
  Epoch closed_round_{};   // The highest that it knows can no longer be won.
  int failed_rounds_ = 0;  // Since it last led, or heard from a leader.
  bool sound_ = false;
  // A replica that is not sound says nothing until it has taken the highest round as promised.
  bool knows_promise_ = false;
  Instant granted_until_;  // A leader may hold a lease from this replica until then.
  bool retired_ = false;
  bool installing_ = false;

  Descriptor descriptor_;
  std::vector<PendingDescriptor> pending_descriptors_;
  std::vector<NodeId> target_;
  uint64_t published_generation_ = 0;
  NodeId joining_ = kNoNode;

  CommitQueue queue_{Lsn{}};
  Sequence known_committed_ = 0;  // Runs ahead of committed() until the records are forced.
  Sequence forced_ = 0;
  std::deque<Unforced> unforced_;
  LogHost::Ticket last_ticket_ = 0;
  LogHost::Ticket forced_ticket_ = 0;
  LogHost::Ticket sound_ticket_ = 0;

  Instant ticked_at_;
  Uptime uptime_{};
  Uptime ask_round_at_{};
};

}  // namespace spinnaker
