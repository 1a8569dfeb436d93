#pragma once

#include <optional>
#include <vector>

#include "tests/history/checker.h"
#include "tests/history/history.h"

namespace spinnaker::history {

// An operation whose place in its range's log is known.
struct Placed {
  const Operation* operation = nullptr;
  Sequence sequence = 0;
  bool applies = false;  // It is the write at `sequence`. Otherwise it saw the state after that.

  [[nodiscard]] uint64_t position() const { return 2 * sequence + (applies ? 0 : 1); }
  [[nodiscard]] Tick end() const { return operation->answered() ? operation->end : kNever; }
};

// Replays one row's `steps`, in order, on an empty row. Where they do not explain themselves, it
// searches for places for the `hidden` writes, whose outcome is unknown and whose values nobody
// read. Each may apply once, after its start and at a sequence that is free.
[[nodiscard]] std::optional<Violation> Replay(const std::vector<Placed>& steps,
                                              std::vector<const Operation*> hidden);

}  // namespace spinnaker::history
