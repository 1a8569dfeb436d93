#pragma once

#include <cstddef>
#include <functional>
#include <memory>

#include "coord/coordinator.h"
#include "coord/membership.h"
#include "engine/io/loop.h"
#include "engine/log/log.h"
#include "tools/node/node.h"
#include "tools/node/peers.h"

namespace spinnaker {

// What the ranges of a shard share.
struct ShardContext {
  Loop& loop;
  const NodeOptions& options;
  const Member& self;
  // All three are null for a node that stands alone.
  Peers* peers = nullptr;
  Coordinator* coordinator = nullptr;
  const Membership* membership = nullptr;

  std::function<void(const Error&)> halt;  // Stops the node.

  std::unique_ptr<Log> log;
  size_t max_record_bytes = 0;
  size_t max_pending_bytes = 0;  // For each range, so that together they cannot fill the log.
};

}  // namespace spinnaker
