#pragma once

#include <map>

#include "engine/log/entry.h"
#include "engine/log/run_index.h"

namespace spinnaker::wal {

struct RangeState {
  HardState hard_state;
  bool has_hard_state = false;
  Lsn last;  // Its epoch is 0 if a Skip() went back to a record that has been recycled.
  Sequence committed = 0;
  Sequence released = 0;
  RunIndex index;
};

struct Segment {
  Slot slot = 0;
  Generation moved_from = 0;  // The newest segment that a record moved here from.
  bool damaged = false;
};

// What the entries of a stream add up to. The writer and recovery both build it, entry by entry in
// log order, so what a segment restates never runs ahead of what lies before it.
struct Contents {
  // `entry` is no fragment. It starts at `start` and ends in the batch at `last_batch`.
  void Apply(const Entry& entry, Place start, Position last_batch);

  Geometry geometry;
  std::map<RangeId, RangeState> ranges;
  std::map<Generation, Segment> segments;  // Those that are not free.
};

}  // namespace spinnaker::wal
