#pragma once

#include <string_view>
#include <unordered_map>
#include <utility>
#include <vector>

#include "consensus/paxos/commit_queue.h"

namespace spinnaker {

// What the writes in a leader's commit queue will make of a row. A row is summed up once between
// commits, so a write to a hot row does not walk through all that wait before it. It must not
// outlive the leader's epoch, as a truncation would end its views.
class PendingRows {
 public:
  struct Cell {
    std::string_view value;
    Version version = 0;  // 0: deleted.
  };

  struct Row {
    bool cleared = false;  // Nothing is left of what the store has.
    size_t live_cells = 0;
    std::unordered_map<std::string_view, Cell> cells;  // By column. Never iterated.
    Sequence through = 0;
  };

  // Null if no pending write changes the row. It holds until the next call or commit.
  const Row* Find(CommitQueue& queue, std::string_view row);

 private:
  using Rows = std::unordered_map<std::string_view, Row>;

  Sequence committed_ = 0;
  Rows rows_;
  std::vector<std::pair<Mutation, Version>> news_;  // Newest first.
};

}  // namespace spinnaker
