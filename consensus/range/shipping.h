#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <optional>

#include "consensus/paxos/messages.h"
#include "consensus/range/range_context.h"
#include "consensus/range/state_machine.h"
#include "engine/base/lifetime.h"

namespace spinnaker {

// Carries SSTable shipments between one range's stores, and keeps its replica informed.
class Shipping {
 public:
  Shipping(RangeContext& range, RangeStateMachine& state) : range_(range), state_(state) {}

  [[nodiscard]] bool MayShipTo(NodeId follower) const;
  void Ship(NodeId follower, Sequence since, bool full);
  void OnChunk(NodeId from, const ShipmentChunk& chunk);

  // Abandons the shipments that have stopped moving.
  void Tick(Instant now);

  void OnLinkLost(NodeId peer);
  void OnRoleChanged();

  [[nodiscard]] uint64_t installed_count() const { return installed_count_; }

 private:
  // Names one shipment, as seen from either end.
  struct Header {
    NodeId peer{};
    Epoch epoch{};
    uint64_t shipment = 0;

    friend bool operator==(const Header&, const Header&) = default;
  };

  struct End {
    Header header;
    std::unique_ptr<Shipment> shipment;
    Instant moved_at;
    std::shared_ptr<char> slot;
  };

  void Post(const Header& header, ShipmentChunk::Kind kind, std::string_view contents = {});
  void EndSending(NodeId follower, bool installed);
  void StartReceiving(const Header& header);
  void AbandonReceiving();
  void Install(const Result<Lsn>& ready);

  RangeContext& range_;
  RangeStateMachine& state_;

  std::map<NodeId, End> sending_;
  std::optional<End> receiving_;
  uint64_t shipped_count_ = 0;
  uint64_t installed_count_ = 0;
  Lifetime lifetime_;
};

}  // namespace spinnaker
