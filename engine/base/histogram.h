#pragma once

#include <algorithm>
#include <array>
#include <bit>
#include <chrono>
#include <cstddef>
#include <cstdint>

#include "engine/base/clock.h"

namespace spinnaker {

// Bucket i counts the values up to 2^i that no earlier one holds, and the last takes all the rest.
// Plain integers that belong to one thread; others are given a copy.
struct Histogram {
  static constexpr size_t kBuckets = 27;

  void Add(uint64_t value, uint64_t times = 1) {
    buckets[std::min<size_t>(std::bit_width(std::max<uint64_t>(value, 1) - 1), kBuckets - 1)] +=
        times;
    sum += value * times;
  }

  // In microseconds.
  void AddTime(Duration time, uint64_t times = 1) {
    Add(static_cast<uint64_t>(std::chrono::ceil<std::chrono::microseconds>(time).count()), times);
  }

  Histogram& operator+=(const Histogram& other) {
    for (size_t i = 0; i < kBuckets; ++i) {
      buckets[i] += other.buckets[i];
    }
    sum += other.sum;
    return *this;
  }

  std::array<uint64_t, kBuckets> buckets{};
  uint64_t sum = 0;
};

}  // namespace spinnaker
