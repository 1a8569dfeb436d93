#pragma once

#include <functional>
#include <set>
#include <vector>

#include "coord/coordinator.h"
#include "engine/base/lifetime.h"
#include "net/protocol/routing.h"

namespace spinnaker {

// Makes this node's changes to the cluster map: by versioned writes to ZooKeeper, several at a
// time, or in the identity file of a standalone node. Belongs to the control.
class MapKeeper {
 public:
  class Host {
   public:
    virtual ~Host() = default;
    [[nodiscard]] virtual const RoutingTable& map() const = 0;
    [[nodiscard]] virtual const std::set<NodeId>& live_nodes() const = 0;
    // Fills in addresses and racks.
    [[nodiscard]] virtual RoutingTable Decorate(RoutingTable map) const = 0;
    virtual void SaveOwnMap(RoutingTable map, std::function<void()> saved) = 0;
  };

  using Edit = std::function<Status(RoutingTable&)>;
  using Done = std::function<void(Status)>;

  // `znodes` is null for a standalone node.
  MapKeeper(Znodes* znodes, Host& host) : znodes_(znodes), host_(host) {}

  // `edit` may run more than once. After kUnavailable it may have been made.
  void Change(Edit edit, Done done);

  // An id for the child of a split, with the znode for its elections, in which `leader` has claimed
  // `epoch`. Refuses if the map might not take a split at a key of `key_bytes`.
  void AllocateRange(Epoch epoch, NodeId leader, size_t key_bytes,
                     const std::function<void(Result<RangeId>)>& done);

  // What a range's leader has committed.
  struct Publication {
    RangeRoute range;
    RangeRoute child;           // Of its latest split, which the map may have already.
    bool spread_child = false;  // A new child is to move to where there is least load.
  };
  void Publish(Publication publication, Done done);

  // Finds places for the replicas of nodes that are leaving, and drops the nodes that have left, as
  // `departed` has.
  void Tidy(NodeId departed);

  // Confirms the version that the host has saved. Like any change, it also puts the host's format
  // version back into a stored map that has an older one.
  void ReportFormat(NodeId self, FormatVersion saved);

 private:
  struct Request {
    Edit edit;
    Done done;
    Status status;
  };

  void Read();
  void Write(const RoutingTable& stored, int32_t version);
  void Finish(const Status& written);

  Znodes* znodes_;
  Host& host_;
  std::vector<Request> waiting_;
  std::vector<Request> writing_;
  bool busy_ = false;
  Lifetime lifetime_;
};

}  // namespace spinnaker
