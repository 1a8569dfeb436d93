#pragma once

#include <functional>
#include <map>
#include <string>
#include <string_view>

#include "consensus/paxos/commit_queue.h"
#include "consensus/range/overlay.h"
#include "engine/base/record.h"
#include "engine/base/result.h"
#include "engine/store/store.h"
#include "net/protocol/messages.h"

namespace spinnaker {

// Evaluates each write against its row as it will be once every pending write has committed (§5.1).
// It lasts for one leader's epoch, and must see all of that leader's writes.
class WriteEvaluator {
 public:
  WriteEvaluator(CommitQueue& queue, Store& store) : queue_(&queue), store_(&store) {}

  // Sets the result, the number and the mutations of `write`, whose views hold until the next
  // call. After kCold, from the store or because the work takes more than a turn, ask again from
  // Store::WhenWarm().
  Status Decide(const WriteRequest& request, Version version_offset, Write& write);

 private:
  using Cell = PendingRows::Cell;

  // These are about the row that is being evaluated.
  Result<Cell> Latest(std::string_view column);
  Result<bool> Holds(const Condition& condition, Version version_offset);
  Result<bool> RowExists();
  Status Count(const WriteRequest& request, Write& write);
  Status Add(const Change& change, Write& write);
  void RewindSearch(const WriteRequest& request);

  CommitQueue* queue_;
  Store* store_;
  PendingRows pending_rows_;

  std::string_view row_;
  const PendingRows::Row* pending_ = nullptr;
  std::string sum_;

  // Searches for a live cell that have met only deleted ones so far. By row, the key before which
  // the row has none.
  std::map<std::string, std::string, std::less<>> searches_;
};

}  // namespace spinnaker
