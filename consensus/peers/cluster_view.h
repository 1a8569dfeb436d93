#pragma once

#include <cstdint>
#include <map>
#include <string>

#include "coord/znodes.h"
#include "engine/base/format_version.h"
#include "net/protocol/routing.h"

namespace spinnaker {

// What a node knows of its cluster at one moment. Shards share it, and nobody changes it.
struct ClusterView {
  RoutingTable routes;  // The cluster map, with addresses and racks.
  std::map<NodeId, Registration> peers;
  NodeId self = kNoNode;
  uint64_t incarnation = 0;
  bool registered = false;      // Under that incarnation, so it may talk to peers.
  bool coordinator_up = false;  // Always, for a standalone node.
  // The cluster's active version, as far as this node's data directory has durably noted it. The
  // node writes and acks nothing newer, so that an older release never meets that (rule 17).
  FormatVersion format = kNewestFormat;

  [[nodiscard]] std::string NameOf(NodeId node) const {
    const NodeRoute* route = routes.FindNode(node);
    return route != nullptr ? route->name : "removed node " + std::to_string(Raw(node));
  }
};

}  // namespace spinnaker
