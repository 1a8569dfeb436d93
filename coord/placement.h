#pragma once

#include <cstddef>
#include <string>
#include <string_view>
#include <vector>

#include "engine/base/result.h"
#include "net/protocol/routing.h"

namespace spinnaker {

struct ClusterShape {
  std::vector<std::string> members;  // Their ids are 1, 2, 3 ... in this order.
  size_t replicas = 3;
  // Keys of `table` at which a range starts, in any order. None: one range for each member.
  std::vector<std::string> split_keys;
  std::string table = std::string(kDefaultTable);
  FormatVersion format = kNewestFormat;
};

Status CheckNodeName(std::string_view name);

// The map of a new cluster. Range i prefers member i as its leader, and its cohort goes on with the
// members that follow, round the ring (Figure 2).
Result<RoutingTable> PlaceRanges(const ClusterShape& shape, Uuid cluster);

}  // namespace spinnaker
