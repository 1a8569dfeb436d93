#pragma once

#include "coord/membership.h"
#include "net/protocol/messages.h"
#include "tools/node/node.h"
#include "tools/node/peers.h"
#include "tools/node/service.h"
#include "tools/node/shard.h"

namespace spinnaker {

// What an operator's command can see of a node.
struct AdminView {
  const NodeOptions& options;
  const Member& self;
  Shard& shard;
  const Peers* peers;            // Null for a node that stands alone,
  const Membership* membership;  // as is this.
  bool joined;
};

// The commands status, flush, compact, check, digest and recover.
void HandleAdmin(const AdminView& node, const AdminRequest& request, const Caller& caller);

}  // namespace spinnaker
