#pragma once

#include <cstddef>
#include <cstdint>
#include <deque>
#include <map>
#include <memory>
#include <utility>
#include <vector>

#include "engine/base/lifetime.h"
#include "engine/io/loop.h"
#include "engine/table/table.h"

namespace spinnaker {

// Fetches cold blocks off the loop, for all the stores of a shard.
//
// The page cache may drop a block again at any time, so the task that waited for it gets a copy, a
// pin. If that task finds more that is cold, the next one inherits the pins that it used. Each try
// of a request thus gets further than the last, and pins go as soon as nobody uses them.
class Warmer {
 public:
  struct Miss {
    std::weak_ptr<const Table> table;
    BlockHandle block;
    bool sequential = false;  // What follows it is likely to be read too.
  };

  struct Pin {
    Miss miss;
    Status status;
    ByteBuffer stored;
  };

  Warmer(Loop& loop, size_t budget_bytes) : loop_(&loop), budget_bytes_(budget_bytes) {}

  void Fetch(std::vector<Miss> misses, Task task);

  // The running task's pin for a block, if any.
  const Pin* Use(const Table& table, BlockHandle block) {
    return running_ ? UsePin({&table, block.offset}) : nullptr;
  }

  // True for a request that needs more pins than there is room for. It has just fetched what it
  // needs, and must take the chance that the page cache still has it.
  [[nodiscard]] bool may_block() const { return running_ && running_->may_block; }

 private:
  // A pin's weak pointer keeps the address from being used again. No outcome depends on the order.
  using Place = std::pair<const Table*, uint64_t>;
  using Pins = std::map<Place, std::shared_ptr<const Pin>>;

  struct Job {
    std::vector<Miss> misses;
    Task task;
    size_t tries = 0;
    std::shared_ptr<Pins> inherited;
    size_t bytes = 0;
  };

  struct Running {
    Pins pins;
    size_t tries = 0;
    bool may_block = false;
    std::shared_ptr<Pins> used = std::make_shared<Pins>();
  };

  const Pin* UsePin(Place place);
  void StartJobs();
  void Run(Job job, Pins fetched);

  Loop* loop_;
  size_t budget_bytes_;
  std::deque<Job> waiting_;
  size_t started_jobs_ = 0;
  size_t started_bytes_ = 0;
  std::unique_ptr<Running> running_;
  Lifetime lifetime_;
};

}  // namespace spinnaker
