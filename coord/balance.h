#pragma once

#include <set>
#include <vector>

#include "net/protocol/routing.h"

// Where replicas and leaders should be. These change only targets, and send replicas only to `live`
// nodes that are not leaving. `map` has the nodes' racks. A cohort's members go to different racks
// when there are enough, and that comes before an even load.
namespace spinnaker {

// Replaces nodes that are leaving, and members that share a rack needlessly. Drops the leaving
// nodes that no range needs any more, unless they are live: each of those goes by itself, once
// it has deleted its replicas.
void TidyMap(RoutingTable& map, const std::set<NodeId>& live);
[[nodiscard]] bool MayNeedTidying(const std::vector<NodeRoute>& nodes);

// Moves one range, and its preferred leader, to where there is less load.
void SpreadRange(RoutingTable& map, RangeId range, const std::set<NodeId>& live);

// Evens out the number of replicas, and then of preferred leaders, on each node.
void Rebalance(RoutingTable& map, const std::set<NodeId>& live);

}  // namespace spinnaker
