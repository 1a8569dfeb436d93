#pragma once

#include <functional>
#include <map>

#include "consensus/paxos/replica.h"
#include "engine/base/cell.h"
#include "engine/base/ids.h"
#include "engine/base/result.h"
#include "net/protocol/routing.h"
#include "tools/node/control/identity.h"

namespace spinnaker {

class Shards;

// Which replicas this node holds, over all its shards. It has them made and deleted as the cluster
// map asks. Belongs to the control.
class Inventory {
 public:
  using Save = std::function<void(std::function<void(Status)>)>;

  // `save` makes `history` durable.
  Inventory(Shards& shards, ReplicaHistory& history, Save save)
      : shards_(shards), history_(history), save_(std::move(save)) {}

  // A replica has been opened, or a shipment has changed its span.
  void OnHeld(RangeId range, const KeySpan& span);
  // The child's store is on disk.
  void OnSplit(RangeId parent, const KeySpan& span, RangeId child, const KeySpan& child_span,
               const SplitOrigin& origin);
  void OnGone(RangeId range) { held_.erase(range); }

  // `map` has been read from ZooKeeper since the node started.
  void Reconcile(const RoutingTable& map, NodeId self);

  [[nodiscard]] bool empty() const { return held_.empty(); }

 private:
  [[nodiscard]] bool OtherCovers(const RangeRoute& route) const;
  void SaveHistory();

  Shards& shards_;
  ReplicaHistory& history_;
  const Save save_;
  std::map<RangeId, KeySpan> held_;
  uint64_t changes_ = 0;  // To the history.
  uint64_t saved_changes_ = 0;
  bool saving_ = false;
};

}  // namespace spinnaker
