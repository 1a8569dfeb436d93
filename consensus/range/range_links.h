#pragma once

#include "consensus/paxos/host.h"
#include "consensus/range/range_context.h"
#include "consensus/range/shipping.h"

namespace spinnaker {

// One range's use of the links that the shard's ranges share.
class RangeLinks final : public LinkHost {
 public:
  RangeLinks(RangeContext& range, Shipping& shipping) : range_(range), shipping_(shipping) {}

  void Send(NodeId to, const PeerMessage& message) override {
    peers().Send(to, range_.id, message);
  }
  [[nodiscard]] bool IsUp(NodeId to) const override { return peers().IsUp(to, range_.id); }
  [[nodiscard]] bool HasRoom(NodeId to) const override { return peers().HasRoom(to, range_.id); }
  [[nodiscard]] Duration Silence(NodeId from) const override {
    return peers().Silence(from, range_.id);
  }

  [[nodiscard]] bool MayShipTo(NodeId follower) const override {
    return shipping_.MayShipTo(follower);
  }
  void Ship(NodeId follower, Sequence since, bool full) override {
    shipping_.Ship(follower, since, full);
  }

 private:
  [[nodiscard]] PeerLinks& peers() const { return *range_.environment.peers; }

  RangeContext& range_;
  Shipping& shipping_;
};

}  // namespace spinnaker
