#pragma once

#include <cstddef>
#include <functional>
#include <map>
#include <memory>
#include <string>

#include "consensus/paxos/replica.h"
#include "consensus/peers/cluster_view.h"
#include "consensus/peers/peer_links.h"
#include "consensus/range/pending_budget.h"
#include "coord/coordinator.h"
#include "coord/map_keeper.h"
#include "engine/base/histogram.h"
#include "engine/base/ready_list.h"
#include "engine/io/loop.h"
#include "engine/log/log.h"

// All that a range knows of the world. A shard supplies it, and so can a unit test.
namespace spinnaker {

class Range;

struct RangeOptions {
  ReplicaOptions replica;
  std::string data_dir;
  uint64_t split_bytes = 0;  // A range with more in its tables is split. 0: never.
};

// What a range tells its node, and asks of it. No call runs anything before it returns.
class RangeControl {
 public:
  virtual ~RangeControl() = default;

  // A replica has been opened, or a shipment has changed its span.
  virtual void OnHeld(RangeId range, const KeySpan& span) = 0;
  // The child's store is on disk. `parent` is the descriptor that made the split.
  virtual void OnSplit(RangeId range, const Descriptor& parent, const SplitOrigin& origin) = 0;
  virtual void Halt(const Status& status) = 0;

  // As in MapKeeper. The range sees in the map whether a change was made, and asks again if not.
  virtual void ChangeMap(MapKeeper::Edit edit) = 0;
  virtual void Publish(MapKeeper::Publication publication) = 0;
  // `done` runs on the range's loop.
  virtual void AllocateRange(Epoch epoch, NodeId leader, size_t key_bytes,
                             std::function<void(Result<RangeId>)> done) = 0;
};

// Counted since the start, for all the ranges that the shard has held.
struct RangeTotals {
  Histogram commit_time;  // From the turn that proposed a write to the turn that commits it.
  uint64_t campaigns = 0;
  uint64_t elections_won = 0;
  uint64_t role_changes = 0;
};

// What the ranges of one loop share. It outlives them.
struct RangeEnvironment {
  // Sizes the ranges' shares of the log, when there are `ranges` of them.
  void ShareLog(size_t ranges);

  Loop& loop;
  RangeControl& control;
  const RangeOptions options;
  std::shared_ptr<const ClusterView> view;
  Log* log = nullptr;  // Set before any range is recovered.

  // Both are null for a standalone node.
  PeerLinks* peers = nullptr;
  Znodes* znodes = nullptr;
  size_t znode_calls_open = 0;  // Counted by `znodes`.

  size_t max_record_bytes = 0;
  bool log_takes_more_ranges = true;
  PendingBudget pending;
  std::map<NodeId, std::shared_ptr<char>> slots;  // Each shipment to a node holds a copy.

  ReadyList<Range> awake;    // Those that need every tick.
  ReadyList<Range> forcing;  // Those that wait for the log.
  bool handed_over_this_tick = false;
  RangeTotals totals;
};

}  // namespace spinnaker
