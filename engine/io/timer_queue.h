#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <vector>

#include "engine/io/loop.h"

namespace spinnaker {

// Tasks in order of deadline, and of arrival among equals. No id is zero.
class TimerQueue {
 public:
  TimerId Add(Instant deadline, Task task);
  void Cancel(TimerId timer);  // Does nothing if the timer is gone.

  [[nodiscard]] std::optional<Instant> earliest() const;
  Task PopEarliest();

 private:
  struct Entry {
    uint32_t slot;
    Task task;
  };
  using Entries = std::multimap<Instant, Entry>;

  // An id is a slot's index and generation, so a stale one matches nothing.
  struct Slot {
    uint32_t generation = 1;
    Entries::iterator entry;
  };

  Task Remove(Entries::iterator entry);

  Entries entries_;
  std::vector<Slot> slots_;
  std::vector<uint32_t> free_slots_;
};

}  // namespace spinnaker
