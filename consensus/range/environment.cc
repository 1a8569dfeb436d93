#include "consensus/range/environment.h"

#include <algorithm>

namespace spinnaker {
namespace {

// More in flight only lengthens a takeover.
constexpr uint64_t kMaxPendingBytes = 16 * kMiB;

}  // namespace

void RangeEnvironment::ShareLog(size_t ranges) {
  const Log::Usage usage = log->usage();
  max_record_bytes = usage.max_record_bytes;
  log_takes_more_ranges = ranges < usage.max_ranges;
  const uint64_t share = usage.max_uncommitted_bytes / std::max<size_t>(ranges, 1);
  pending.SetLimits(usage.max_uncommitted_bytes, std::min(kMaxPendingBytes, share));
}

}  // namespace spinnaker
