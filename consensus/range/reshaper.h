#pragma once

#include <functional>
#include <optional>
#include <string>

#include "consensus/paxos/replica.h"
#include "consensus/range/retry_table.h"
#include "engine/base/lifetime.h"
#include "engine/store/store.h"
#include "tools/node/shard/shard_context.h"

namespace spinnaker {

// Splits one range, and keeps the cluster map up with its descriptor.
//
// The leader gets an id for the child, has all replicas flush until little is left in memory, and
// proposes the new descriptor. Each replica that applies it links its tables into the child's
// directory. The leader claimed the child's first epoch along with its id, so only the child's keys
// pause, and only for a small flush.
class Reshaper {
 public:
  using SplitDone = std::function<void(Result<RangeId>)>;

  // `touch` asks for Replica::Transmit() at the end of the turn.
  Reshaper(const ShardContext& shard, RangeId range, Replica& replica, Store& store, Task touch);

  // At the row key `key`. `done` is given the child, once the cluster map has it. kUnavailable:
  // ask again; the split may have happened.
  void Split(std::string key, SplitDone done);

  // Once it is true, every version that the range gives out is above `version`.
  [[nodiscard]] bool RaiseVersionsAbove(Version version);

  void OnFlushApplied();
  void OnSplitApplied(const RetryTable& retries);
  void OnRoleChanged();
  void Tick(Instant now);

  [[nodiscard]] bool splitting() const { return splitting_; }

 private:
  struct Plan {
    std::string key;
    SplitDone done;  // Null for a split by size.
    RangeId child{};
    int flushes = 0;
    bool awaits_flush = false;
  };

  [[nodiscard]] std::string_view Obstacle() const;
  void SplitIfLarge();
  void Begin(Plan plan);
  void Proceed();
  void End(const Result<RangeId>& outcome);
  void Publish();

  const ShardContext& shard_;
  const RangeId range_;
  Replica& replica_;
  Store& store_;
  const Task touch_;

  std::optional<Plan> plan_;
  bool splitting_ = false;  // The store is.
  Instant size_check_at_;
  Instant publish_at_;
  uint64_t publishing_ = 0;  // The generation that was last sent to the map.
  Lifetime lifetime_;
  Lifetime step_;  // Renewed when the plan ends.
};

}  // namespace spinnaker
