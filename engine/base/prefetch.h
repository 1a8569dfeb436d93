#pragma once

#include <cstddef>

namespace spinnaker {

constexpr size_t kCacheLineBytes = 64;

// Starts fetching memory that is about to be read. Any address will do. A prefetch holds the
// processor up until its page is found, so several overlap only when they are issued side by side.
inline void Prefetch(const void* start, size_t size) {
  for (size_t offset = 0; offset < size; offset += kCacheLineBytes) {
    __builtin_prefetch(static_cast<const char*>(start) + offset);
  }
  asm volatile("");  // Or GCC finds that the function has no effect, and drops its calls.
}

}  // namespace spinnaker
