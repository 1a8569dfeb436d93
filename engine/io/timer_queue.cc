#include "engine/io/timer_queue.h"

#include <utility>

namespace spinnaker {

TimerId TimerQueue::Add(Instant deadline, Task task) {
  if (free_slots_.empty()) {
    free_slots_.push_back(static_cast<uint32_t>(slots_.size()));
    slots_.emplace_back();
  }
  const uint32_t index = free_slots_.back();
  free_slots_.pop_back();
  Slot& slot = slots_[index];
  slot.entry = entries_.emplace(deadline, Entry{index, std::move(task)});
  return TimerId{uint64_t{slot.generation} << 32 | index};
}

void TimerQueue::Cancel(TimerId timer) {
  const auto id = static_cast<uint64_t>(timer);
  const auto index = static_cast<uint32_t>(id);
  if (index < slots_.size() && slots_[index].generation == id >> 32) {
    Remove(slots_[index].entry);
  }
}

std::optional<Instant> TimerQueue::earliest() const {
  if (entries_.empty()) {
    return std::nullopt;
  }
  return entries_.begin()->first;
}

Task TimerQueue::PopEarliest() { return Remove(entries_.begin()); }

// Hands the task out, because destroying it may cancel other timers.
Task TimerQueue::Remove(Entries::iterator entry) {
  Task task = std::exchange(entry->second.task, nullptr);
  const uint32_t index = entry->second.slot;
  entries_.erase(entry);
  if (++slots_[index].generation == 0) {
    slots_[index].generation = 1;
  }
  free_slots_.push_back(index);
  return task;
}

}  // namespace spinnaker
