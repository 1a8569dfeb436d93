#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "tests/history/history.h"

// Checks that a history is linearizable, and what else the store promises.
//
// Every answer carries a sequence, and every value that was put names its write. That puts all
// operations in one order, but for the writes of unknown outcome whose values nobody saw. The
// checker trusts none of it: the order must agree with real time, and replaying it must give each
// answer that was given.
namespace spinnaker::history {

enum class Breach : uint8_t {
  kPhantomValue,       // A value that nobody wrote, or whose write was said not to apply.
  kAppliedTwice,       // One write has two versions.
  kSequenceReused,     // Two writes have one.
  kStale,              // An operation is ordered before one that had ended when it began.
  kTimelineBackwards,  // A client saw an older state after a newer one.
  kWritesReordered,    // A client's writes to a row were applied out of the order of its calls.
  kLostWrite,          // A read lacks a write that is ordered before it.
  kWrongRead,          // A read shows a state that the row never had at its sequence.
  kWrongCondition,     // A write was applied though a condition failed, or refused though it held.
  kWrongTotal,         // The counter is not the number of its increments.
  kWrongResult,        // A sum or a count is wrong, or the reason why there is no sum.
  kNotLinearizable,    // No order of the Redis commands on a key explains their replies.
};

[[nodiscard]] const char* NameOf(Breach breach);

struct Violation {
  Breach breach;
  std::string detail;
};

struct Findings {
  std::vector<Violation> violations;  // The first few.

  uint64_t acknowledged = 0;
  uint64_t conflicts = 0;  // With the additions that found no integer, or overflowed.
  uint64_t not_applied = 0;
  uint64_t unknown = 0;
  uint64_t unknown_seen = 0;  // Those of `unknown` whose values were read.
  uint64_t strong_reads = 0;
  uint64_t timeline_reads = 0;
  uint64_t failed_reads = 0;
  Duration longest_gap{};  // Between two acknowledged writes.
};

// End a history with a strong read of each row, or a loss at its end cannot show.
[[nodiscard]] Findings Check(const History& history);

// For a history whose writes all increment one cell, and that ends with a read of `total`. Each
// increment that applied was read by the next or by that last read, so the count is exact.
void CheckTotal(uint64_t total, Findings& findings);

}  // namespace spinnaker::history
