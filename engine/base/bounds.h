#pragma once

#include <chrono>
#include <cstddef>

namespace spinnaker {

inline constexpr size_t kKiB = 1024;
inline constexpr size_t kMiB = 1024 * kKiB;
inline constexpr size_t kGiB = 1024 * kMiB;

inline constexpr size_t kMaxTableNameBytes = 255;
inline constexpr size_t kMaxKeyBytes = 64 * kKiB;
inline constexpr size_t kMaxColumnNameBytes = 64 * kKiB;
inline constexpr size_t kMaxValueBytes = 8 * kMiB;
inline constexpr size_t kMaxRequestBytes = 16 * kMiB;

// A record is its request, plus a header.
inline constexpr size_t kMaxRecordBytes = kMaxRequestBytes + kMiB;

// A client stops retrying a write after this long; a range remembers it for twice as long.
inline constexpr std::chrono::minutes kMaxRetryAge{5};

}  // namespace spinnaker
