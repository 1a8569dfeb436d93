#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "consensus/peers/peers.h"
#include "consensus/range/environment.h"
#include "engine/log/log.h"
#include "engine/store/store.h"
#include "net/server/request_meter.h"

// What a node measures of itself. These are copies, which any thread may read.
namespace spinnaker {

struct FollowerStats {
  std::string node;
  uint64_t lag_records = 0;  // That the leader has, and has not heard it force.
  bool keeps_up = false;
};

struct ReplicaStats {
  RangeId range{};
  Epoch epoch{};
  bool leads = false;
  bool has_leader = false;
  // It serves as the leader, or holds all that its leader had when they met.
  bool caught_up = false;
  bool sound = false;
  bool damaged = false;
  bool low_on_space = false;
  uint64_t uncommitted_records = 0;
  uint64_t shipments_installed = 0;
  Store::Usage store;
  std::vector<FollowerStats> followers;  // If it leads.
};

struct LinkStats {
  std::string peer;
  Peers::LinkStatus status;
};

struct ShardStats {
  RequestStats requests;
  uint64_t connections = 0;
  uint64_t client_bytes = 0;
  RangeTotals totals;
  Log::Usage log;
  BatchStats batches;
  uint64_t slow_log_waits = 0;
  uint64_t slow_data_waits = 0;
  uint64_t messages_sent = 0;
  Peers::Traffic traffic;
  std::vector<LinkStats> links;
  std::vector<ReplicaStats> replicas;
};

struct NodeStats {
  std::shared_ptr<const ClusterView> view;
  bool stopping = false;
  std::vector<ShardStats> shards;
};

class Range;
class Shards;

// On the range's own loop.
[[nodiscard]] ReplicaStats MeasureReplica(const ClusterView& view, Range& range);

// On the control's loop. Fills in `node.shards`, each on its own loop, so one that is stuck holds
// `done` back.
void MeasureShards(Shards& shards, NodeStats node, std::function<void(NodeStats)> done);

// Why clients, and a rolling restart, should not count on the node yet. Empty if they may.
[[nodiscard]] std::vector<std::string> ReasonsNotReady(const NodeStats& node);

}  // namespace spinnaker
