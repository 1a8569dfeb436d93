#pragma once

#include <cstddef>
#include <deque>

#include "engine/store/space_monitor.h"

namespace spinnaker {

// Lets a shard's stores take turns at merging, a step at a time. When space is low only one
// merges, since each merge under way holds some tables twice.
class MergeSlots {
 public:
  class Taker {
   public:
    virtual ~Taker() = default;
    virtual bool OnSlot() = 0;  // False if it has no use for it after all.
  };

  explicit MergeSlots(const SpaceMonitor& space) : space_(&space) {}

  void Request(Taker& taker, bool midway) {
    waiting_.insert(midway && space_->low() ? waiting_.begin() : waiting_.end(), &taker);
    Grant();
  }

  void Withdraw(Taker& taker) { std::erase(waiting_, &taker); }

  void Release() {
    --taken_;
    Grant();
  }

 private:
  void Grant() {
    while (!waiting_.empty() && taken_ < (space_->low() ? 1 : 2)) {
      Taker* const taker = waiting_.front();
      waiting_.pop_front();
      taken_ += taker->OnSlot() ? 1 : 0;
    }
  }

  const SpaceMonitor* space_;
  std::deque<Taker*> waiting_;
  int taken_ = 0;
};

}  // namespace spinnaker
