#pragma once

#include <map>
#include <memory>
#include <optional>
#include <string>

#include "consensus/paxos/host.h"
#include "consensus/paxos/replica.h"
#include "consensus/range/backup_source.h"
#include "consensus/range/range_service.h"
#include "consensus/range/reshaper.h"
#include "consensus/range/retry_table.h"
#include "consensus/range/shipping.h"
#include "coord/election.h"
#include "engine/base/lifetime.h"
#include "engine/log/log.h"
#include "engine/store/store.h"
#include "tools/node/shard/shard_context.h"

namespace spinnaker {

// This node's replica of one range, wired to its log, its store, its peers and its election.
// range_coordination.cc has what goes through ZooKeeper.
class Range final : public Store::Observer, private ReplicaHost, private Election::Observer {
 public:
  Range(ShardContext& shard, RangeId id);

  // Local recovery, in two steps with the scan of the log between them. `route` describes a store
  // that has lost its manifest.
  Status TakeStore(std::unique_ptr<Store> store, const RangeRoute& route);
  [[nodiscard]] bool born_sound() const { return born_sound_; }
  [[nodiscard]] bool lost_descriptor() const { return lost_descriptor_; }
  [[nodiscard]] bool opened_uninitialized() const {
    return store_->flushed().sequence == 0 && opened_with_.generation > 0;
  }
  void Recover(RecoveredRange recovered, std::optional<SplitOrigin> origin);

  // It is not idle while a copy of this lives, so that an operator's command gets its answer.
  [[nodiscard]] std::shared_ptr<const void> Hold() const { return holds_; }
  // Whether it may be dismantled.
  [[nodiscard]] bool Idle() const;
  // Sends its clients away, and gives up its store. Nothing else may be called after that.
  std::unique_ptr<Store> Dismantle();

  void SetRoute(const RangeRoute& route);

  // Until the node stops cleanly, a crash with memory logs will count as forgetting.
  void SaveHardStateOfRunning(bool running);
  [[nodiscard]] HardState HardStateOf(Epoch promised, bool sound) const;

  void RequestTick() { awake_.List(); }  // For the next tick, even if it is quiescent.
  void Tick(Instant now);
  void Receive(NodeId from, const PeerMessage& message);
  void OnLink(NodeId peer, bool up);
  void OnForced(LogTicket through);
  void OnPinned(Sequence through);
  void OnRoundChanged();
  void OnRoom() override { Touch(); }

  void Retire();
  void ReturnLeadership(NodeId preferred);
  // Then it may not take over: it would lead keys that the cluster map has given to another range.
  [[nodiscard]] bool MissedSplit() const;
  [[nodiscard]] bool TakeOverAlone(Sequence floor) { return replica_.TakeOverAlone(floor); }

  // Has every replica digest its contents at one LSN. Nothing unless it is serving, and has room.
  std::optional<Sequence> ProposeCheck();
  // kUnavailable while it is still to come.
  [[nodiscard]] Result<Store::Digest> DigestAt(Sequence sequence) const;

  [[nodiscard]] RangeId id() const { return id_; }
  [[nodiscard]] const Replica& replica() const { return replica_; }
  [[nodiscard]] Store& store() { return *store_; }
  [[nodiscard]] RangeService& service() { return *service_; }
  [[nodiscard]] BackupSource& backup_source() { return *backup_source_; }
  [[nodiscard]] Reshaper& reshaper() { return *reshaper_; }
  [[nodiscard]] const Shipping& shipping() const { return *shipping_; }

 private:
  // Asks for EndTurn() at the end of this turn.
  void Touch();
  void EndTurn(Instant now);
  void TickUnlessQuiescent();
  Ticket AwaitForce(Ticket ticket);
  Result<Descriptor> LoadState();
  [[nodiscard]] std::string EncodeState(const Descriptor& descriptor) const;
  void OnInstalled(std::optional<Lsn> lsn);
  void ReportSpan();
  void ReleaseLog();
  void StartDigest(Sequence sequence);

  // ReplicaHost
  void Send(NodeId to, const PeerMessage& message) override;
  [[nodiscard]] bool LinkIsUp(NodeId to) const override;
  [[nodiscard]] bool LinkHasRoom(NodeId to) const override;
  [[nodiscard]] Duration LinkSilence(NodeId from) const override;
  Ticket Append(RecordView record) override;
  Ticket Skip(Lsn first, Lsn last) override;
  Ticket ResetLog(Lsn flushed) override;
  Ticket SaveHardState(Epoch promised, bool sound) override;
  void SaveCommitted(Sequence committed) override;
  void ReadLog(NodeId follower, Sequence first, Sequence last) override;
  void Apply(RecordView record) override;
  [[nodiscard]] bool HasRoom() const override;
  [[nodiscard]] bool IsDamaged() const override { return store_->damaged(); }
  [[nodiscard]] bool IsLowOnSpace() const override { return store_->low_on_space(); }
  [[nodiscard]] uint64_t MaxRecordBytes() const override { return shard_.max_record_bytes; }
  [[nodiscard]] bool IsSplitting() const override { return reshaper_->splitting(); }
  [[nodiscard]] bool MayShipTo(NodeId node) const override { return shipping_->MayShipTo(node); }
  void Ship(NodeId follower, Sequence since, bool full) override;
  void Rebase(Lsn lsn) override;
  [[nodiscard]] bool CoordinatorIsUp() const override;
  [[nodiscard]] bool CoordinatorIsBusy() const override;
  void ReadHighestRound() override;
  void OpenRound(Epoch known, Epoch spent) override;
  void Campaign(const CampaignTerms& terms) override;
  void Withdraw() override;
  void ClaimForTransfer(Epoch own, NodeId transferee) override {
    election_->ClaimForTransfer(own, transferee);
  }
  void Announce(NodeId learner, uint64_t generation) override;
  void GiveUpOn(NodeId learner) override;
  [[nodiscard]] bool MayHandOverNow() override;
  void OnRoleChanged(std::string_view reason) override;

  // Store::Observer
  std::string SaveState() override;
  void OnFlushed(Lsn /*flushed*/) override { ReleaseLog(); }
  void OnDamaged(const Error& error) override;

  // Election::Observer
  void OnHighestRound(Epoch round) override;
  void OnRoundOpen(Epoch round) override;
  void OnRoundClosed(Epoch round, NodeId leader) override;
  void OnWon(Epoch round) override;
  void OnTransferClaimed(Epoch own) override;

  ShardContext& shard_;
  const RangeId id_;
  Replica replica_;
  RetryTable retries_;
  std::unique_ptr<Store> store_;
  std::optional<Election> election_;  // A standalone node needs none.
  std::optional<RangeService> service_;
  std::optional<Shipping> shipping_;
  std::optional<Reshaper> reshaper_;
  std::optional<BackupSource> backup_source_;

  ReadyList<Range>::Place awake_{shard_.awake, *this};
  ReadyList<Range>::Place forcing_{shard_.forcing, *this};

  Descriptor opened_with_;
  bool born_sound_ = false;
  bool lost_descriptor_ = false;

  bool recovered_ = false;
  bool running_ = true;
  bool touched_ = false;
  bool flushing_ = false;
  Sequence released_ = 0;
  std::map<Sequence, Result<Store::Digest>> digests_;
  const std::shared_ptr<char> holds_ = std::make_shared<char>();
  Write write_;
  Lifetime lifetime_;
};

}  // namespace spinnaker
