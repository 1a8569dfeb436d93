#pragma once

#include <cstdint>
#include <memory>
#include <vector>

#include "engine/store/contents.h"
#include "engine/store/directory.h"
#include "engine/store/merge_policy.h"
#include "engine/store/run_writer.h"

namespace spinnaker {

// A merge works through its inputs in key order, about a table at a time. Each step leaves a valid
// list of runs, so a merge needs little spare space, and may be given up between any two steps.
struct MergeStep {
  struct Outcome {
    std::vector<RunPtr> runs;  // To replace the window: what is left of the inputs, and the output.
    std::vector<TableSlice> written;
    Sequence dropped = 0;  // The highest version among the tombstones that it dropped.
    bool finished = false;
  };

  // Blocks.
  [[nodiscard]] Result<Outcome> Perform() const;

  std::shared_ptr<Directory> directory;
  ContentsPtr contents;
  RunWindow window;  // The inputs, and then the output once there is one.
  uint64_t output_id = 0;
  TableSizes sizes;
  std::shared_ptr<Pace> pace;
};

}  // namespace spinnaker
