#pragma once

#include <chrono>

#include "consensus/paxos/commit_queue.h"
#include "consensus/range/overlay.h"
#include "consensus/range/retry_table.h"
#include "engine/command/effects.h"
#include "net/protocol/messages.h"

namespace spinnaker {

// Turns each write request into the body of its record, from the range as it will be once every
// earlier proposal has committed (§5.1). It lasts for one leader's epoch, and must hear of all of
// that leader's writes.
class WriteEvaluator {
 public:
  // `retries` is what has committed, when the record that opened the epoch has.
  WriteEvaluator(const CommitQueue& queue, Store& store, RetryTable retries, Instant now);

  // The effects hold until the next call. kInvalid refuses the request. After kCold, ask again from
  // Store::WhenWarm().
  Result<const command::Effects*> Evaluate(const WriteRequest& request, Sequence sequence,
                                           Version version_offset);
  // What Evaluate() gave last has been proposed.
  void OnProposed(Sequence sequence);

  void Tick(Instant now);

  [[nodiscard]] const RetryTable& retries() const { return retries_; }  // Committed or proposed.
  [[nodiscard]] std::chrono::milliseconds range_time() const { return range_time_; }

 private:
  Status RunCommand(const WriteRequest& request, Version version);

  Overlay overlay_;
  RetryTable retries_;
  const std::chrono::milliseconds range_time_at_start_;
  const Instant start_;
  std::chrono::milliseconds range_time_;
  command::Effects effects_;
};

// Whether the request may put a cell, and so needs disk space.
[[nodiscard]] bool MayPut(const WriteRequest& request);

}  // namespace spinnaker
