#pragma once

#include <map>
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

// Notes that the range's leader may add `learner` to the cohort of `generation`. kConflict if the
// range has moved on, or no longer wants it.
Status NoteJoining(RoutingTable& map, RangeId range, uint64_t generation, NodeId learner);

// Puts a member that was to go back in the place of a learner that has not turned up.
Status RollBackLearner(RoutingTable& map, RangeId range, NodeId learner);

// Between the two, the cluster serves no reads. `backup` is not 0.
Status BeginRestore(RoutingTable& map, uint64_t backup);
Status EndRestore(RoutingTable& map, uint64_t backup);

// Makes the newest format version the active one (rule 17). `running` has the newest that each
// running node knows. Names the members that are in the way: kInvalid if any has an older release,
// and otherwise kUnavailable if any is not running.
Status UpgradeFormat(RoutingTable& map, const std::map<NodeId, FormatVersion>& running);
// Notes that the node has durably saved that format version.
Status ConfirmUpgrade(RoutingTable& map, NodeId id, FormatVersion saved);

[[nodiscard]] RangeId HighestRangeId(const RoutingTable& map);  // That was ever given out.
RangeId AllocateRangeId(RoutingTable& map);

// Takes the span, the cohort and the generation of `range`, unless the map has later ones. If that
// narrows the span, `child` gets the rest.
Status PublishRange(RoutingTable& map, RangeRoute range, RangeRoute child);

}  // namespace spinnaker
