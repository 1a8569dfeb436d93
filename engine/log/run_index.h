#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <vector>

#include "engine/log/entry.h"

namespace spinnaker::wal {

// Consecutive records of one range and epoch that start in one segment. Reading on from `start`,
// the first record with the next sequence is always the right one.
struct Run {
  Sequence first = 0;
  Sequence last = 0;
  Epoch epoch{};
  Generation generation = 0;
  Place start;              // At or before the first record.
  Position last_batch = 0;  // Where the last record ends.
  uint32_t bytes = 0;       // An upper bound.
  bool open = true;         // No Skip() has come since its start.
};

// Finds a range's records by sequence, with memory for each run and none for each record.
class RunIndex {
 public:
  // `record` is a run of one, which replaces an earlier copy.
  void Add(const Run& record);

  void DropFrom(Sequence first);
  void DropBefore(Generation generation);
  void Clear() { runs_.clear(); }

  [[nodiscard]] const Run* Find(Sequence sequence) const;

  // The runs that end after `sequence`, in order of sequence.
  [[nodiscard]] std::span<const Run> After(Sequence sequence) const;

  // The oldest segment with a record after `sequence`.
  [[nodiscard]] std::optional<Generation> OldestAfter(Sequence sequence) const;

 private:
  size_t Remove(Sequence sequence);

  std::vector<Run> runs_;  // They do not overlap, but may leave holes.
};

}  // namespace spinnaker::wal
