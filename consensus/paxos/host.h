#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

#include "consensus/paxos/messages.h"
#include "engine/base/clock.h"
#include "engine/base/ids.h"
#include "engine/base/record.h"

// The actions that come out of a replica, by subject. None may call the replica back before it
// returns, other than to read its state. A method of Replica in a comment gives the answer.
namespace spinnaker {

class LogHost {
 public:
  // Counts writes to the log, which are forced in order. See Replica::OnForced().
  using Ticket = uint64_t;

  virtual ~LogHost() = default;

  virtual Ticket Append(RecordView record) = 0;
  virtual Ticket Skip(Lsn first, Lsn last) = 0;
  virtual Ticket Reset(Lsn flushed) = 0;
  virtual Ticket SaveHardState(Epoch promised, bool sound) = 0;
  virtual void SaveCommitted(Sequence committed) = 0;
  virtual void Read(NodeId follower, Sequence first, Sequence last) = 0;  // OnLogRead()

  [[nodiscard]] virtual bool HasRoom() const = 0;  // For another write.
  [[nodiscard]] virtual uint64_t MaxRecordBytes() const = 0;
};

class LinkHost {
 public:
  virtual ~LinkHost() = default;

  // A message is lost only together with its link. See Replica::OnLinkLost().
  virtual void Send(NodeId to, const PeerMessage& message) = 0;
  [[nodiscard]] virtual bool IsUp(NodeId to) const = 0;
  [[nodiscard]] virtual bool HasRoom(NodeId to) const = 0;
  // How long ago anything came over the link, which has heartbeats of its own.
  [[nodiscard]] virtual Duration Silence(NodeId from) const = 0;

  [[nodiscard]] virtual bool MayShipTo(NodeId follower) const = 0;
  virtual void Ship(NodeId follower, Sequence since, bool full) = 0;  // OnShipmentEnded()
};

struct CampaignTerms {
  Epoch round{};
  std::vector<NodeId> cohort;
  Lsn last;
  Lsn committed;
  bool sound = false;
  bool reluctant = false;      // It would rather that an equal won.
  bool empty = false;          // It lacks what the range was born with, so it may vote but not win.
  NodeId preferred = kNoNode;  // Is waited for, and wins ties.
  bool alone = false;          // The operator has told it to win.
};

// What goes through the coordinator: who leads, and who is joining.
class ElectionHost {
 public:
  virtual ~ElectionHost() = default;

  [[nodiscard]] virtual bool CoordinatorIsUp() const = 0;
  [[nodiscard]] virtual bool CoordinatorIsBusy() const = 0;  // With other ranges' elections.
  virtual void ReadHighestRound() = 0;                       // OnHighestRound()

  // Joins or opens a round above `spent`, unless one above `known` has been closed meanwhile.
  // OnRoundOpen() or OnRoundClosed().
  virtual void OpenRound(Epoch known, Epoch spent) = 0;
  virtual void Campaign(const CampaignTerms& terms) = 0;  // OnWon(), or as OpenRound().
  virtual void Withdraw() = 0;                            // From all of the above.
  // Claims the epoch after `own` for `transferee`, unless a round has been opened since.
  // OnTransferClaimed().
  virtual void ClaimForTransfer(Epoch own, NodeId transferee) = 0;
  // Paces the hand-overs that could wait, so that their elections do not queue.
  [[nodiscard]] virtual bool MayHandOverNow() = 0;

  // Has the cluster map note that `learner` may be a member of the cohort after `generation`.
  virtual void Announce(NodeId learner, uint64_t generation) = 0;
  // A member of the target has not turned up.
  virtual void GiveUpOn(NodeId learner) = 0;

  // The role, or the leader that it follows, has changed. Shipments are void.
  virtual void OnRoleChanged(std::string_view reason) = 0;
};

// What the records are applied to. Only it knows what they mean.
class StateHost {
 public:
  virtual ~StateHost() = default;

  // A follower takes no record that fails this, so it never acks one (rule 17).
  [[nodiscard]] virtual bool CanApply(RecordView record) = 0;
  virtual void Apply(RecordView record) = 0;
  virtual void Rebase(Lsn lsn) = 0;  // OnInstalled()

  [[nodiscard]] virtual bool HasRoom() const = 0;  // For another write.
  [[nodiscard]] virtual bool IsDamaged() const = 0;
  [[nodiscard]] virtual bool IsLowOnSpace() const = 0;
  [[nodiscard]] virtual bool IsSplitting() const = 0;  // Until OnSplitDone().
};

struct ReplicaHost {
  LogHost& log;
  LinkHost& links;
  ElectionHost& election;
  StateHost& state;
};

}  // namespace spinnaker
