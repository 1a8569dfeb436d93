#pragma once

#include <deque>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <utility>
#include <vector>

#include "consensus/paxos/replica.h"
#include "coord/znodes.h"

namespace spinnaker::script {

inline constexpr NodeId kA{1};
inline constexpr NodeId kB{2};
inline constexpr NodeId kC{3};
inline constexpr NodeId kD{4};  // A spare.

class ScriptedCohort;

// One replica with a log in memory, which forces when the script lets it.
class ScriptedNode final : public LogHost, public LinkHost, public ElectionHost, public StateHost {
 public:
  ScriptedNode(ScriptedCohort& cohort, NodeId id) : cohort_(cohort), id_(id) {}

  Replica* operator->() { return replica.get(); }
  [[nodiscard]] bool up() const { return replica != nullptr; }

  // "cmt=1.20 lst=1.22", as in Figure 10.
  [[nodiscard]] std::string State() const;

  // Proposes a write of `value`, and gives its LSN.
  Lsn Write(const std::string& value);
  // Forces the oldest `count` writes to the log.
  void Force(size_t count = SIZE_MAX);

  std::unique_ptr<Replica> replica;
  ReplicaState disk{.sound = true, .descriptor = {.cohort = {kA, kB, kC}}};
  std::vector<std::string> applied;  // The values of the writes.
  std::vector<std::string> skipped;  // "1.22-1.22"
  std::vector<CampaignTerms> campaigns;
  std::vector<NodeId> given_up;
  Sequence cannot_apply = 0;
  int refusals = 0;  // Of that record.
  bool disk_stalled = false;
  bool has_room = true;
  bool reaches_coordinator = true;
  bool coordinator_is_busy = false;
  bool low_on_space = false;
  bool paused = false;

 private:
  friend class ScriptedCohort;

  Ticket Log(std::function<void()> change);

  void Send(NodeId to, const PeerMessage& message) override;
  [[nodiscard]] bool IsUp(NodeId to) const override;
  [[nodiscard]] bool HasRoom(NodeId to) const override { return IsUp(to); }
  [[nodiscard]] Duration Silence(NodeId from) const override;
  Ticket Append(RecordView record) override;
  Ticket Skip(Lsn first, Lsn last) override;
  Ticket Reset(Lsn flushed) override;
  Ticket SaveHardState(Epoch promised, bool sound) override;
  void SaveCommitted(Sequence committed) override;
  void Read(NodeId follower, Sequence first, Sequence last) override;
  [[nodiscard]] bool CanApply(RecordView record) override;
  void Apply(RecordView record) override;
  [[nodiscard]] bool HasRoom() const override { return has_room; }
  [[nodiscard]] bool IsDamaged() const override { return false; }
  [[nodiscard]] bool IsLowOnSpace() const override { return low_on_space; }
  [[nodiscard]] uint64_t MaxRecordBytes() const override { return UINT64_MAX; }
  [[nodiscard]] bool IsSplitting() const override { return false; }
  [[nodiscard]] bool MayShipTo(NodeId /*node*/) const override { return true; }
  void Ship(NodeId follower, Sequence since, bool full) override;
  void Rebase(Lsn lsn) override;
  [[nodiscard]] bool CoordinatorIsUp() const override { return reaches_coordinator; }
  [[nodiscard]] bool CoordinatorIsBusy() const override { return coordinator_is_busy; }
  void ReadHighestRound() override;
  void OpenRound(Epoch known, Epoch spent) override;
  void Campaign(const CampaignTerms& terms) override;
  void Withdraw() override { terms_.reset(); }
  void ClaimForTransfer(Epoch own, NodeId transferee) override;
  void Announce(NodeId learner, uint64_t generation) override;
  void GiveUpOn(NodeId learner) override { given_up.push_back(learner); }
  [[nodiscard]] bool MayHandOverNow() override { return true; }
  void OnRoleChanged(std::string_view /*reason*/) override {}

  ScriptedCohort& cohort_;
  NodeId id_;
  std::deque<std::function<void()>> unforced_;
  Ticket forced_ticket_ = 0;
  std::deque<std::function<void()>> events_;
  std::optional<CampaignTerms> terms_;
  std::map<NodeId, Instant> link_heard_at_;
};

// The replicas A, B and C of one range, with a network, a clock and a coordinator that move only
// when a test says so.
class ScriptedCohort {
 public:
  explicit ScriptedCohort(const ReplicaOptions& options = {});

  void Start(NodeId id);
  void Crash(NodeId id);  // Loses what was not forced. The others see their links reset.
  void Wipe(NodeId id);

  // Messages vanish, without a reset until the link is mended.
  void Cut(NodeId one, NodeId other);
  void Mend(NodeId one, NodeId other);

  // Delivers messages and forces logs until nothing more happens. No time passes.
  void Settle();
  void Pass(Duration time);
  // Starts all three, and runs until A serves.
  void StartWithLeaderA();

  // The replica that is serving, of the highest epoch.
  [[nodiscard]] NodeId Serving();
  [[nodiscard]] Instant now() const { return now_; }
  [[nodiscard]] Epoch round() const { return round_.epoch; }

  ScriptedNode a{*this, kA};
  ScriptedNode b{*this, kB};
  ScriptedNode c{*this, kC};
  ScriptedNode d{*this, kD};

  // What the cluster map says. It hears of each committed cohort at the next tick.
  std::vector<NodeId> target;
  NodeId joining = kNoNode;
  bool map_takes_notes = true;

  // From the claim of a round until its winner hears of that, if it still campaigns.
  Duration claim_delay{};

  // Sees each message before it is delivered, and drops it by returning false.
  std::function<bool(NodeId from, NodeId to, const PeerMessage&)> filter;

 private:
  friend class ScriptedNode;

  ScriptedNode& Node(NodeId id);
  bool Step(ScriptedNode& node);
  void Arbitrate();

  ReplicaOptions options_;
  Instant now_;
  Round round_;
  std::optional<Instant> claim_answered_at_;
  uint64_t published_generation_ = 0;
  std::set<std::pair<NodeId, NodeId>> cut_;
};

}  // namespace spinnaker::script
