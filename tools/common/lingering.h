#pragma once

#include <chrono>
#include <thread>

#include "engine/base/result.h"

namespace spinnaker {

// The kernel takes a killed process's io_uring apart in the background, so its ports, devices and
// locks outlive it for a moment. Repeats `attempt` for that long while it fails with `busy`.
template <typename Attempt>
auto OutwaitLingering(Code busy, Attempt attempt) {
  const auto deadline = std::chrono::steady_clock::now() + std::chrono::seconds(3);
  while (true) {
    auto result = attempt();
    if (result || result.error().code != busy || std::chrono::steady_clock::now() >= deadline) {
      return result;
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(5));
  }
}

}  // namespace spinnaker
