#pragma once

#include <functional>
#include <optional>
#include <string>

#include "consensus/range/range_context.h"
#include "consensus/range/state_machine.h"
#include "engine/base/lifetime.h"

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

  Reshaper(RangeContext& range, const RangeStateMachine& state) : range_(range), state_(state) {}

  // At the row key `key`. `done` is given the child, once the cluster map has it. kUnavailable:
  // ask again; the split may have happened.
  void Split(std::string key, SplitDone done);

  // Once it is true, every version that the range gives out is above `version`.
  [[nodiscard]] bool RaiseVersionsAbove(Version version);

  void OnFlushApplied();
  void OnSplitDone();
  void OnRoleChanged();
  void Tick(Instant now);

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

  RangeContext& range_;
  const RangeStateMachine& state_;

  std::optional<Plan> plan_;
  Instant size_check_at_;
  Instant publish_at_;
  uint64_t publishing_ = 0;  // The generation that was last sent to the map.
  Lifetime step_;            // Renewed when the plan ends.
};

}  // namespace spinnaker
