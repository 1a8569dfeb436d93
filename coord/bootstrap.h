#pragma once

#include <map>

#include "coord/coordinator.h"
#include "net/protocol/routing.h"

// Writing a whole cluster into ZooKeeper. Only an operator asks for either of these (rule 14).
//
// The first znode written, /ranges, holds the map that is on its way, and /cluster comes last. So a
// run that failed half way can be repeated, and runs at the same time make one cluster. `done` is
// given the map that is now in ZooKeeper. Errors: kExists if another cluster is there, whole or in
// part, and kUnavailable, after which the call should be repeated.
namespace spinnaker {

// A new cluster. It finishes an earlier run that had the same members and ranges, under that run's
// cluster id.
void Bootstrap(Coordinator& coordinator, RoutingTable map, Coordinator::Answer<RoutingTable> done);

// A cluster whose nodes outlived its znodes. `reported` has, for each range, the highest epoch that
// a majority of its cohort reports.
void RestoreMetadata(Coordinator& coordinator, RoutingTable map, std::map<RangeId, Epoch> reported,
                     Coordinator::Answer<RoutingTable> done);

// How far above the reported epoch a restored round lies. A replica that did not report may have
// promised rounds that no majority joined.
inline constexpr uint64_t kRestoredEpochGap = 1'000'000;

}  // namespace spinnaker
