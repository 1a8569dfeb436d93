#pragma once

#include "consensus/paxos/messages.h"
#include "engine/base/clock.h"
#include "engine/base/ids.h"

namespace spinnaker {

// How a range reaches its replicas on other nodes. The range says which of a node's shards is
// meant.
class PeerLinks {
 public:
  virtual ~PeerLinks() = default;

  // Dropped unless the link is up.
  virtual void Send(NodeId to, RangeId range, const PeerMessage& message) = 0;
  [[nodiscard]] virtual bool IsUp(NodeId node, RangeId range) const = 0;
  [[nodiscard]] virtual bool HasRoom(NodeId node, RangeId range) const = 0;
  // Since the last frame, less this node's own pauses. For ever if the link is down.
  [[nodiscard]] virtual Duration Silence(NodeId node, RangeId range) const = 0;
};

}  // namespace spinnaker
