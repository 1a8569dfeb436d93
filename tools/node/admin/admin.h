#pragma once

#include <memory>
#include <set>
#include <string>

#include "consensus/peers/cluster_view.h"
#include "coord/map_keeper.h"
#include "coord/membership.h"
#include "tools/node/control/control.h"
#include "tools/node/control/shards.h"
#include "tools/node/node.h"

namespace spinnaker {

// What an operator's command can reach of a node, from the control's loop.
struct AdminScope {
  const NodeOptions& options;
  std::shared_ptr<const ClusterView> view;
  Shards& shards;
  MapKeeper& map_keeper;
  const Membership* membership;  // Null for a standalone node.
  const std::set<NodeId>& live;  // Those that have a session with ZooKeeper.
};

// docs/formats/cluster.md lists the commands.
void HandleAdmin(const AdminScope& node, const std::string& command, const std::string& arguments,
                 const AdminReply& reply);

void ReportStatus(const AdminScope& node, const AdminReply& reply);

}  // namespace spinnaker
