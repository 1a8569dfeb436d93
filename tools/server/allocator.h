#pragma once

#include <cstdint>
#include <future>
#include <string>
#include <thread>

namespace spinnaker {

[[nodiscard]] std::string AllocatorName();  // With its version.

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
