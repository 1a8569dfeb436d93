#pragma once

#include <cstdint>
#include <future>
#include <string>
#include <thread>
#include <utility>
#include <vector>

namespace spinnaker {

[[nodiscard]] std::string AllocatorName();  // With its version.

// jemalloc's totals in bytes, by its names for them. None under a sanitizer's allocator.
[[nodiscard]] std::vector<std::pair<std::string, uint64_t>> AllocatorStats();

[[nodiscard]] uint64_t AnonymousBytes();  // Of the process's resident memory.

// Gives the calling thread an arena of its own, so that no two shards meet at the allocator's
// locks.
void TakeOwnArena();

// jemalloc keeps freed pages for a second, to use them again. Under a flood of large requests they
// outweigh the live ones, so while this lives they are returned early whenever the process nears
// its budget. Both happen in the background: the loop never waits for them.
class AllocatorWarden {
 public:
  explicit AllocatorWarden(uint64_t budget_bytes);
  AllocatorWarden(const AllocatorWarden&) = delete;
  AllocatorWarden& operator=(const AllocatorWarden&) = delete;
  ~AllocatorWarden();

 private:
  std::promise<void> stop_;
  std::thread thread_;
};

}  // namespace spinnaker
