#pragma once

#include <cstdint>
#include <vector>

#include "engine/io/uring_loop.h"
#include "engine/log/log.h"

namespace spinnaker {

// One measurement of the log writer.
struct LogTrial {
  struct Bucket {
    Duration below;
    uint64_t count;
  };

  LogOptions options;
  double writes_per_second = 0;
  double bytes_per_second = 0;
  Duration p50{};  // From Append() to OnForced().
  Duration p99{};
  Duration max{};
  std::vector<Bucket> histogram;  // Two buckets for each doubling.
};

// Appends records that each fill a batch. For half of `length` it keeps `options.writes_in_flight`
// outstanding, and times them. Then it takes the rate with a few more queued, as on a busy node.
// `device` must hold a freshly formatted log.
Result<LogTrial> RunLogTrial(UringLoop& loop, BlockDevice& device, const LogOptions& options,
                             Duration length);

}  // namespace spinnaker
