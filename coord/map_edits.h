#pragma once

#include <string_view>
#include <vector>

#include "engine/base/result.h"
#include "net/protocol/routing.h"

// Changes to the cluster map. Each can be made twice, and leaves the map alone if it fails.
//
// Operators and the balancer set only targets. A range's span and cohort follow its own log, and
// its leader publishes them.
namespace spinnaker {

Status AddNode(RoutingTable& map, std::string_view name);

// Marks the node as leaving. TidyMap() does the rest.
Status RemoveNode(RoutingTable& map, std::string_view name);

Status Retarget(RoutingTable& map, RangeId range, const std::vector<NodeId>& target);

// Puts a member that was to go back in the place of a newcomer that has not turned up.
Status RollBackNewcomer(RoutingTable& map, RangeId range, NodeId newcomer);

[[nodiscard]] RangeId HighestRangeId(const RoutingTable& map);  // That was ever given out.
RangeId AllocateRangeId(RoutingTable& map);

// Takes the span, the cohort and the generation of `range`, unless the map has later ones. If that
// narrows the span, `child` gets the rest.
Status PublishRange(RoutingTable& map, RangeRoute range, RangeRoute child);

}  // namespace spinnaker
