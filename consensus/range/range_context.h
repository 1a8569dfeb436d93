#pragma once

#include <memory>
#include <utility>

#include "consensus/paxos/replica.h"
#include "consensus/range/environment.h"
#include "engine/store/store.h"

namespace spinnaker {

// What the parts of one range have in common. It outlives them.
struct RangeContext {
  [[nodiscard]] const ClusterView& view() const { return *environment.view; }
  [[nodiscard]] Loop& loop() const { return environment.loop; }
  [[nodiscard]] Duration silence() const { return environment.options.replica.silence; }

  RangeEnvironment& environment;
  const RangeId id;
  Replica& replica;
  // Asks that, at the end of the turn, the waiting requests go on and the replica transmits.
  const Task touch;
  std::unique_ptr<Store> store;  // From Range::TakeStore() on.
};

}  // namespace spinnaker
