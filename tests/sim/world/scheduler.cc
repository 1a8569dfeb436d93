#include "tests/sim/world/scheduler.h"

#include <algorithm>
#include <utility>

namespace spinnaker::sim {

void Scheduler::After(Duration delay, Task event) {
  if (free_slots_.empty()) {
    free_slots_.push_back(slots_.size());
    slots_.emplace_back();
  }
  const size_t slot = free_slots_.back();
  free_slots_.pop_back();
  slots_[slot] = std::move(event);
  queue_.emplace(now_ + std::max(delay, Duration::zero()), given_++, slot);
}

bool Scheduler::Step(Duration deadline) {
  actor_.clear();
  if (queue_.empty() || std::get<Duration>(queue_.top()) > deadline) {
    now_ = deadline;
    return false;
  }
  const auto [due, order, slot] = queue_.top();
  queue_.pop();
  now_ = due;
  Trace(static_cast<uint64_t>(due.count()) ^ order);
  const Task event = std::exchange(slots_[slot], nullptr);
  free_slots_.push_back(slot);
  event();
  return true;
}

void Scheduler::RunFor(Duration span) {
  const Duration deadline = now_ + span;
  while (Step(deadline)) {
  }
}

bool Scheduler::RunUntil(const std::function<bool()>& done, Duration limit) {
  const Duration deadline = now_ + limit;
  while (!done()) {
    if (!Step(deadline)) {
      return done();
    }
  }
  return true;
}

}  // namespace spinnaker::sim
