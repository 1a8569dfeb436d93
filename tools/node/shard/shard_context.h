#pragma once

#include <cstddef>
#include <functional>
#include <map>
#include <memory>

#include "consensus/peers/cluster_view.h"
#include "consensus/peers/peers.h"
#include "consensus/range/pending_budget.h"
#include "coord/coordinator.h"
#include "engine/base/histogram.h"
#include "engine/base/ready_list.h"
#include "engine/io/loop.h"
#include "engine/io/mailbox.h"
#include "engine/log/log.h"
#include "tools/node/control/control.h"
#include "tools/node/node.h"

namespace spinnaker {

class Range;

// Counted since the start, for all the ranges that the shard has held.
struct RangeTotals {
  Histogram commit_time;  // From the turn that proposed a write to the turn that commits it.
  uint64_t campaigns = 0;
  uint64_t elections_won = 0;
  uint64_t role_changes = 0;
};

// What the ranges of a shard share.
struct ShardContext {
  Loop& loop;
  const Mailbox& mailbox;
  const NodeOptions& options;
  size_t index = 0;
  size_t count = 1;  // Of the node's shards.
  // Runs a task on the control's loop.
  std::function<void(std::function<void(Control&)>)> tell;
  std::shared_ptr<const ClusterView> view;

  // Both are null for a standalone node.
  std::unique_ptr<Peers> peers;
  std::unique_ptr<Znodes> znodes;

  std::unique_ptr<Log> log;
  size_t max_record_bytes = 0;
  bool log_takes_more_ranges = true;
  mutable PendingBudget pending;
  mutable std::map<NodeId, std::shared_ptr<char>> slots;  // Each shipment to a node holds a copy.

  ReadyList<Range> awake;       // Those that need every tick.
  ReadyList<Range> forcing;     // Those that wait for the log.
  size_t znode_calls_open = 0;  // Of all their elections.
  bool handed_over_this_tick = false;
  mutable RangeTotals totals;
};

}  // namespace spinnaker
