#pragma once

#include <cstdint>
#include <deque>
#include <string>
#include <string_view>

#include "engine/base/ids.h"
#include "engine/base/record.h"

namespace spinnaker {

// The tail of a range's log, in memory: the records that were proposed but are not yet committed
// (§4.1), after some committed ones that are kept for slow followers and a slow disk. Records lie
// side by side, so that a run of them is sent as it is. Owned by one shard; not thread-safe.
class CommitQueue {
 public:
  explicit CommitQueue(Lsn committed) { Reset(committed); }

  [[nodiscard]] Lsn committed() const { return committed_; }
  [[nodiscard]] Lsn last() const { return records_.empty() ? committed_ : records_.back().lsn(); }
  // The first record that is held, or the next to come if none is.
  [[nodiscard]] Sequence first() const { return first_; }

  [[nodiscard]] size_t pending_bytes() const { return pending_bytes_; }

  [[nodiscard]] RecordView At(Sequence sequence) const;

  struct Run {
    std::string_view bytes;
    Sequence last = 0;
  };
  // Records from `first` on: at least one, and no more than fit `max_bytes` or lie side by side.
  [[nodiscard]] Run RunFrom(Sequence first, size_t max_bytes) const;

  // Copies `record`, which must follow last().
  RecordView Push(RecordView record);

  // Commits the next record and gives it.
  RecordView CommitNext();

  // Drops the pending records from `first` on.
  void TruncateFrom(Sequence first);

  // Lets go of committed records up to `through`, until `keep_bytes` of committed ones are left.
  void Trim(Sequence through, size_t keep_bytes);

  // Drops everything. The next record follows `committed`.
  void Reset(Lsn committed);

 private:
  struct Chunk {
    std::string bytes;  // Never grows past its first capacity, so views into it hold.
    Sequence last = 0;
  };

  std::deque<Chunk> chunks_;
  std::deque<RecordView> records_;
  Sequence first_ = 0;
  Lsn committed_;
  size_t pending_bytes_ = 0;
  size_t committed_bytes_ = 0;
  size_t burst_bytes_ = 0;  // The most that was pending lately.
};

}  // namespace spinnaker
