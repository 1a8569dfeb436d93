#pragma once

#include <cstdint>
#include <vector>

#include "engine/base/clock.h"

namespace spinnaker {

// Durations of any length, each to within 1%.
class LatencyHistogram {
 public:
  void Add(Duration latency);
  void Merge(const LatencyHistogram& other);

  // The least duration that `share` of all are within, rounded up. Zero if there are none.
  [[nodiscard]] Duration Percentile(double share) const;
  [[nodiscard]] Duration mean() const {
    return count_ == 0 ? Duration{} : sum_ / static_cast<int64_t>(count_);
  }
  [[nodiscard]] Duration max() const { return max_; }
  [[nodiscard]] uint64_t count() const { return count_; }

 private:
  static constexpr unsigned kPrecisionBits = 7;

  std::vector<uint64_t> buckets_ = std::vector<uint64_t>(size_t{64} << kPrecisionBits);
  uint64_t count_ = 0;
  Duration sum_{};
  Duration max_{};
};

}  // namespace spinnaker
