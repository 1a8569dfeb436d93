#pragma once

#include <map>
#include <set>
#include <vector>

#include "engine/base/cell.h"
#include "engine/base/ids.h"
#include "net/protocol/routing.h"

namespace spinnaker {

class Shards;

// Which replicas this node holds, over all its shards. It has them made and deleted as the cluster
// map asks. Belongs to the control.
class Inventory {
 public:
  explicit Inventory(Shards& shards) : shards_(shards) {}

  // A replica has been recovered, or a shipment has changed its span.
  void OnHeld(RangeId range, const KeySpan& span, bool sound);
  // The child's store is on disk. `midwife` led the parent.
  void OnSplit(RangeId parent, const KeySpan& span, RangeId child, const KeySpan& child_span,
               NodeId midwife);
  void OnGone(RangeId range) { held_.erase(range); }

  void Reconcile(const RoutingTable& map, NodeId self);

  [[nodiscard]] bool empty() const { return held_.empty(); }

 private:
  [[nodiscard]] bool OtherCovers(const RangeRoute& route) const;

  Shards& shards_;
  std::map<RangeId, KeySpan> held_;
  std::set<RangeId> ever_held_;  // Since the node started.
  // Keys that a sound replica held until a shipment narrowed it. This node has had no other replica
  // of them, so their new range has nothing here to have forgotten.
  std::vector<KeySpan> vacated_;
};

}  // namespace spinnaker
