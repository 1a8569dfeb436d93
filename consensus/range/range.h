#pragma once

#include <memory>
#include <optional>

#include "consensus/paxos/replica.h"
#include "consensus/paxos/soundness.h"
#include "consensus/range/backup_source.h"
#include "consensus/range/range_context.h"
#include "consensus/range/range_election.h"
#include "consensus/range/range_links.h"
#include "consensus/range/range_log.h"
#include "consensus/range/range_service.h"
#include "consensus/range/reshaper.h"
#include "consensus/range/shipping.h"
#include "consensus/range/state_machine.h"
#include "engine/base/lifetime.h"

namespace spinnaker {

// This node's replica of one range. It owns the parts, and passes each event to those that need it.
// Owned by one shard; not thread-safe.
class Range final : private RangeStateMachine::Observer {
 public:
  Range(RangeEnvironment& environment, RangeId id);

  // First its store is opened, with this observer. `route` describes a store that has lost its
  // manifest.
  [[nodiscard]] Store::Observer& store_observer() { return state_; }
  Status TakeStore(std::unique_ptr<Store> store, const RangeRoute& route);

  // Then, at the start of the node, it recovers from what the scan of the log has found (§6.1).
  // Unless it `survives_damage`, it fails where records are lost.
  Status Recover(RecoveredRange recovered, const Provenance& provenance, bool survives_damage);

  // Or it is new to a running node, and starts once the log has forced its first hard state.
  [[nodiscard]] HardState FirstHardState(bool sound, bool split_off) const;
  void Start(RecoveredRange recovered, std::optional<SplitOrigin> origin);

  // It is not idle while a copy of this lives, so that an operator's command gets its answer.
  [[nodiscard]] std::shared_ptr<const void> Hold() const { return holds_; }
  // Whether it may be dismantled.
  [[nodiscard]] bool Idle() const;
  // Sends its clients away, and gives up its store. Nothing else may be called after that.
  std::unique_ptr<Store> Dismantle();

  void SetRoute(const RangeRoute& route);

  void RequestTick() { awake_.List(); }  // For the next tick, even if it is quiescent.
  void Tick(Instant now);
  void Receive(NodeId from, const PeerMessage& message);
  void OnLink(NodeId peer, bool up);
  void OnForced(LogTicket through);
  void OnRoom() { Touch(); }

  void Retire();
  void ReturnLeadership(NodeId preferred);
  [[nodiscard]] bool TakeOverAlone(Sequence floor) { return replica_.TakeOverAlone(floor); }
  // Has every replica digest its contents at one LSN. Nothing unless it is serving, and has room.
  std::optional<Sequence> ProposeCheck();

  [[nodiscard]] RangeId id() const { return context_.id; }
  [[nodiscard]] const Replica& replica() const { return replica_; }
  [[nodiscard]] const RangeStateMachine& state() const { return state_; }
  [[nodiscard]] Store& store() const { return *context_.store; }
  [[nodiscard]] RangeLog& log() { return log_; }
  [[nodiscard]] RangeElection& election() { return election_; }
  [[nodiscard]] RangeService& service() { return service_; }
  [[nodiscard]] BackupSource& backup_source() { return backup_source_; }
  [[nodiscard]] Reshaper& reshaper() { return reshaper_; }
  [[nodiscard]] const Shipping& shipping() const { return shipping_; }

 private:
  void Touch();
  void EndTurn(Instant now);
  void TickUnlessQuiescent();
  void OnRoleChanged();
  void ReportSpan() const;

  // RangeStateMachine::Observer
  void OnWriteApplied(Sequence sequence, const Write& write) override {
    service_.OnApplied(sequence, write);
  }
  void OnFlushApplied() override { reshaper_.OnFlushApplied(); }
  void OnSplitDone() override { reshaper_.OnSplitDone(); }
  void OnInstalled() override;
  void OnFlushed() override { log_.Release(); }

  RangeContext context_;
  ReadyList<Range>::Place awake_{context_.environment.awake, *this};
  ReadyList<Range>::Place forcing_{context_.environment.forcing, *this};

  RangeStateMachine state_{context_, *this};
  RangeLog log_{context_, forcing_};
  RangeElection election_{context_, [this] { OnRoleChanged(); }};
  Shipping shipping_{context_, state_};
  RangeLinks links_{context_, shipping_};
  Replica replica_;

  RangeService service_{context_, state_.retries()};
  Reshaper reshaper_{context_, state_};
  BackupSource backup_source_{context_};

  RangeStateMachine::Loaded loaded_;
  bool started_ = false;
  bool touched_ = false;
  const std::shared_ptr<char> holds_ = std::make_shared<char>();
  Lifetime lifetime_;
};

}  // namespace spinnaker
