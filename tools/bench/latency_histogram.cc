#include "tools/bench/latency_histogram.h"

#include <algorithm>
#include <bit>
#include <cmath>

namespace spinnaker {

// A bucket holds the durations that agree in their highest kPrecisionBits + 1 bits.
void LatencyHistogram::Add(Duration latency) {
  const auto nanoseconds = static_cast<uint64_t>(std::max<int64_t>(latency.count(), 0));
  const uint64_t shift = std::bit_width(nanoseconds >> (kPrecisionBits + 1));
  ++buckets_[(shift << kPrecisionBits) + (nanoseconds >> shift)];
  ++count_;
  sum_ += latency;
  max_ = std::max(max_, latency);
}

void LatencyHistogram::Merge(const LatencyHistogram& other) {
  for (size_t i = 0; i < buckets_.size(); ++i) {
    buckets_[i] += other.buckets_[i];
  }
  count_ += other.count_;
  sum_ += other.sum_;
  max_ = std::max(max_, other.max_);
}

Duration LatencyHistogram::Percentile(double share) const {
  const auto rank = static_cast<uint64_t>(std::ceil(share * static_cast<double>(count_)));
  uint64_t below = 0;
  for (size_t i = 0; i < buckets_.size(); ++i) {
    below += buckets_[i];
    if (below > 0 && below >= rank) {
      const size_t shift = std::max<size_t>(i >> kPrecisionBits, 1) - 1;
      const uint64_t top = ((i - (shift << kPrecisionBits) + 1) << shift) - 1;
      return std::min(Duration(top), max_);
    }
  }
  return max_;
}

}  // namespace spinnaker
