#pragma once

#include <set>

#include "net/protocol/routing.h"

// Where replicas and leaders should be. These change only targets, and send replicas only to `live`
// nodes that are not leaving. `map` has the nodes' racks. A cohort's members go to different racks
// when there are enough, and that comes before an even load.
namespace spinnaker {

// Replaces nodes that are leaving, and members that share a rack needlessly. Drops the leaving
// nodes that no range needs any more, unless they are live: one may have become a member by a
// record that the map has yet to hear of, so each goes by itself, once it holds nothing.
void TidyMap(RoutingTable& map, const std::set<NodeId>& live);

// Moves one range, and its home, to where there is less load.
void SpreadRange(RoutingTable& map, RangeId range, const std::set<NodeId>& live);

// Evens out the number of replicas, and then of homes, on each node.
void Rebalance(RoutingTable& map, const std::set<NodeId>& live);

}  // namespace spinnaker
